package cli

import (
	"cmp"
	"errors"
	"os"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
)

// connect returns a client. Without --identity it takes the data directory's
// identity for role, which is the least that the command needs.
func (s *session) connect(role types.Role) (*client.Client, error) {
	dir, addrs := datadir.Dir(s.DataDir), s.AuthAddr
	if len(addrs) == 0 || s.Identity == "" {
		local, err := dir.ReadAddresses()
		if errors.Is(err, os.ErrNotExist) {
			return nil, hint.Add(trace.NotFound("no server has run in %s", dir),
				"Start one with 'plugsafe start', or give its --data-dir, or --auth-addr and --identity.")
		} else if err != nil {
			return nil, trace.Wrap(err)
		}
		if len(addrs) == 0 {
			addrs = []string{local.AuthAddr}
		}
	}
	path := cmp.Or(s.Identity, dir.Identity(role))
	identity, err := pki.ReadIdentity(path)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if now := time.Now(); now.After(identity.Expires) {
		return nil, hint.Add(trace.AccessDenied("the identity %s expired on %s", path, formatTime(identity.Expires)),
			"Get a new one with 'plugsafe identities issue'. A running server renews its own.")
	} else if pki.ExpiresSoon(identity.Identity, now) {
		s.note("warning: the identity %s expires on %s; issue it again.", path, formatTime(identity.Expires))
	}

	// Recovering a large store takes minutes. A server that hangs is noticed sooner, by its missing pings.
	cfg := client.Config{Addrs: addrs, TLS: identity.TLSConfig(), AttemptTimeout: 10 * time.Minute}
	if len(addrs) == 1 {
		cfg.RetryTimeout = 2 * time.Second // With nowhere else to go, say so soon.
	}
	c, err := client.New(cfg)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	s.closers = append(s.closers, c.Close)
	return c, nil
}

// asAdmin runs an administrative command.
func (s *session) asAdmin(run func(*client.Client) error) error {
	api, err := s.connect(types.RoleAdmin)
	if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(run(api))
}
