package daemon

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/audit"
	"github.com/plugsafe/plugsafe/internal/util/files"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/services"
)

const localIdentityTTL = 90 * 24 * time.Hour

// keepLocalIdentities sees to those in the data directory now, each minute, and when the CA is replaced.
func (p *process) keepLocalIdentities(ctx context.Context) error {
	var oneAtATime sync.Mutex
	renew := func(ctx context.Context) error {
		oneAtATime.Lock()
		defer oneAtATime.Unlock()
		return trace.Wrap(p.renewLocalIdentities(ctx))
	}
	// A full store must not keep the server from starting, as its recovery needs one.
	if err := renew(ctx); errors.Is(err, errStillUsable) {
		p.Log.WithError(err).Warn("Cannot renew the local identities yet.")
	} else if err != nil {
		return trace.Wrap(err)
	}
	p.every(ctx, time.Minute, "renew the local identities", renew)
	p.spawn(func() { p.server.WatchCA(ctx, renew) })
	return nil
}

var errStillUsable = errors.New("the present one still works")

// renewLocalIdentities issues each anew if it is missing, unknown to this
// store, revoked, near its end or from the old CA.
func (p *process) renewLocalIdentities(ctx context.Context) error {
	admin := p.server.WithRoles(auth.Caller{Name: audit.SystemUser, Role: types.RoleAdmin})
	ca, err := admin.GetCAStatus(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	known := map[string]types.Identity{}
	listPage := func(page types.Page) ([]types.Identity, string, error) {
		return admin.ListIdentities(ctx, page)
	}
	for identity, err := range services.All(listPage) {
		if err != nil {
			return trace.Wrap(err)
		}
		known[identity.Serial] = identity
	}

	var postponed error
	for _, role := range []types.Role{types.RoleAdmin, types.RoleProxy} {
		path := p.Store.DataDir.Identity(role)
		now := p.Clock.Now()
		var present types.Identity
		var issuer string
		if file, err := pki.ReadIdentity(path); err == nil && file.Role == role {
			present = known[file.Serial]
			issuer = file.CA
		}
		usable := pki.IsUsable(present, now)
		if usable && !pki.ExpiresSoon(present, now) && issuer == ca.Current.ID {
			continue
		}
		req := types.IdentityRequest{Name: pki.LocalName(role), Role: role, TTL: localIdentityTTL}
		bundle, err := pki.Request(ctx, admin.IssueIdentity, req)
		if err == nil {
			err = files.Replace(path, bundle)
		}
		if err != nil && !usable {
			return trace.Wrap(err)
		}
		if err != nil {
			postponed = fmt.Errorf("%s: %w; %w", path, err, errStillUsable)
		}
	}
	return postponed
}
