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
	"github.com/plugsafe/plugsafe/internal/binary/profile"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
)

// caller is who a command calls as, and where.
type caller struct {
	identity *pki.IdentityFile
	addrs    []string
	// path is the file that holds identity.
	path string
	// login is nil unless the caller is a person.
	login *profile.Login
}

// connect returns a client for a command that needs at most role.
func (s *session) connect(role types.Role) (*client.Client, error) {
	chosen, err := s.chooseCaller(role)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if err := s.checkExpiry(chosen); err != nil {
		return nil, trace.Wrap(err)
	}
	s.caller = chosen
	s.spinner.await(usualWait)
	s.api, err = s.dial(chosen)
	return s.api, trace.Wrap(err)
}

// chooseCaller takes --identity, or else the person's login, or else the data
// directory's identity for role.
func (s *session) chooseCaller(role types.Role) (caller, error) {
	if s.Identity != "" {
		return s.fileCaller(role)
	}
	login, err := profile.Read()
	if err != nil {
		return caller{}, hint.Add(err, "Run 'plugsafe login URL' again, or 'plugsafe logout' to delete it.")
	}
	if login == nil {
		return s.fileCaller(role)
	}

	local, err := pki.ReadIdentity(datadir.Dir(s.DataDir).Identity(role))
	isOfSameServer := err == nil && local.Store == login.Identity.Store
	dirWasChosen := s.DataDir != string(datadir.Default())
	switch {
	case dirWasChosen && err == nil && !isOfSameServer:
		return s.fileCaller(role)
	case role != types.RoleAdmin:
		return s.loginCaller(login), nil
	case isOfSameServer || dirWasChosen:
		return s.fileCaller(role)
	}
	return caller{}, hint.Add(
		trace.AccessDenied("you are signed in to %s as %s, and no person is an admin", login.URL, login.Identity.Name),
		"Run this on that auth server's machine, or give an admin's --identity and --auth-addr.")
}

func (s *session) loginCaller(login *profile.Login) caller {
	chosen := caller{identity: login.Identity, addrs: login.AuthAddrs, path: profile.Path(), login: login}
	if len(s.AuthAddr) > 0 {
		chosen.addrs = s.AuthAddr
	}
	return chosen
}

// fileCaller takes from the data directory what the flags leave out.
func (s *session) fileCaller(role types.Role) (_ caller, err error) {
	dir := datadir.Dir(s.DataDir)
	chosen := caller{addrs: s.AuthAddr, path: cmp.Or(s.Identity, dir.Identity(role))}
	if len(chosen.addrs) == 0 || s.Identity == "" {
		local, err := dir.ReadAddresses()
		if errors.Is(err, os.ErrNotExist) {
			return caller{}, s.noServer(role)
		} else if err != nil {
			return caller{}, trace.Wrap(err)
		}
		if len(chosen.addrs) == 0 {
			chosen.addrs = []string{local.AuthAddr}
		}
	}
	chosen.identity, err = pki.ReadIdentity(chosen.path)
	return chosen, trace.Wrap(err)
}

func (s *session) noServer(role types.Role) error {
	next := "Start one with 'plugsafe start', or give its --data-dir, or --auth-addr and --identity."
	if s.Identity != "" {
		next = "Say where the server of this identity is, with --auth-addr."
	} else if role != types.RoleAdmin {
		next += " To sign in to one elsewhere, run 'plugsafe login URL'."
	}
	return hint.Add(trace.NotFound("no server has run in %s", s.DataDir), "%s", next)
}

// checkExpiry never falls back from a login, as the person would then act under another name.
func (s *session) checkExpiry(c caller) error {
	now, expires := time.Now(), formatTime(c.identity.Expires)
	hasExpired := now.After(c.identity.Expires)
	switch {
	case hasExpired && c.login != nil:
		return hint.Add(trace.AccessDenied("your login expired on %s", expires), "%s", loginAgain(c.login))
	case hasExpired:
		return hint.Add(trace.AccessDenied("the identity %s expired on %s", c.path, expires),
			"Get a new one with 'plugsafe identities renew'. A running server renews its own.")
	case c.login == nil && pki.ExpiresSoon(c.identity.Identity, now):
		s.note("warning: the identity %s expires on %s; renew it.", c.path, expires)
	}
	return nil
}

func (s *session) dial(c caller) (*client.Client, error) {
	// Recovering a large store takes minutes. A server that hangs is noticed sooner, by its missing pings.
	cfg := client.Config{Addrs: c.addrs, TLS: c.identity.TLSConfig(), AttemptTimeout: 10 * time.Minute}
	// A command that lasts follows its file through a renewal. A pipe can be read only once.
	if info, err := os.Stat(c.path); err == nil && info.Mode().IsRegular() && c.login == nil {
		if cfg.TLS, err = client.LoadIdentity(c.path); err != nil {
			return nil, trace.Wrap(err)
		}
	}
	if len(c.addrs) == 1 {
		cfg.RetryTimeout = 2 * time.Second // With nowhere else to go, say so soon.
	}
	api, err := client.New(cfg)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	s.closers = append(s.closers, api.Close)
	return api, nil
}

// asAdmin runs an administrative command.
func (s *session) asAdmin(run func(*client.Client) error) error {
	api, err := s.connect(types.RoleAdmin)
	if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(run(api))
}
