package auth

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
)

const (
	// followTime is how long, in real time, a rotation waits for the servers to renew their local identities.
	followTime = time.Second
	// caRecheck is how often, in real time, a watch of the CA looks without cause.
	caRecheck = time.Minute
	// maxNamesBytes bounds a list of names in a message.
	maxNamesBytes = 500
)

func (s *Server) rotateCA(ctx context.Context, by actor) error {
	err := backend.Retry(ctx, func() error {
		trust, err := s.issuer.freshTrust(ctx)
		if err != nil || trust.Old != nil {
			return trace.Wrap(err)
		}
		bundle, err := trust.Current.GenerateSuccessor(s.cfg.Clock.Now())
		if err != nil {
			return trace.Wrap(err)
		}
		next, err := pki.ParseCA(bundle)
		if err != nil {
			return trace.Wrap(err)
		}
		message := fmt.Sprintf("CA %s issues from now on, and %s is still trusted", next.ID(), trust.Current.ID())
		return s.authorities.BeginRotation(ctx, trust, bundle, s.trail(by.audited(), events.CARotate, "", message))
	})
	if err != nil {
		return trace.Wrap(err)
	}
	time.Sleep(followTime)
	return nil
}

// finishCARotation drops the old CA last, so after an interruption it is there to be finished.
func (s *Server) finishCARotation(ctx context.Context, by actor, req types.FinishCARequest) error {
	if !req.Force {
		if err := s.listenForProxies(ctx); err != nil {
			return trace.Wrap(err)
		}
	}
	err := backend.Retry(ctx, func() error {
		trust, err := s.issuer.freshTrust(ctx)
		if err != nil || trust.Old == nil {
			return trace.Wrap(err)
		}
		holders, err := s.oldCAHolders(ctx, trust)
		if err != nil {
			return trace.Wrap(err)
		}
		message := fmt.Sprintf("CA %s is no longer trusted", trust.Old.ID())
		if len(holders) > 0 {
			if !req.Force {
				return trace.CompareFailed("still on the old CA: %s", namesOf(holders))
			}
			message += "; locked out: " + namesOf(holders)
		}
		if trust.Old.Anchors(verifiedChain(ctx)) {
			ctx = backend.WithoutWarrants(ctx) // The caller is about to revoke their own certificate.
		}
		if err := s.revokeOld(ctx, by, trust); err != nil {
			return trace.Wrap(err)
		}
		return s.authorities.EndRotation(ctx, trust, s.trail(by.audited(), events.CAFinish, "", message))
	})
	if err != nil {
		return trace.Wrap(err)
	}
	time.Sleep(acceptanceLifetime)
	return nil
}

// listenForProxies gives a running proxy the time to call with its old file. Someone may
// just have tried its new one on another machine.
func (s *Server) listenForProxies(ctx context.Context) error {
	trust, err := s.issuer.freshTrust(ctx)
	if err != nil || trust.Old == nil {
		return trace.Wrap(err)
	}
	current := trust.Current.ID()
	mayRun := false
	err = s.identities.Each(ctx, func(identity types.Identity, ca string) {
		isRemoteProxy := identity.Role == types.RoleProxy && identity.Name != pki.LocalName(types.RoleProxy)
		if isRemoteProxy && ca != current && pki.IsUsable(identity, s.cfg.Clock.Now()) {
			mayRun = true
		}
	})
	if mayRun {
		time.Sleep(2 * pki.ProxyHeartbeat)
	}
	return trace.Wrap(err)
}

func namesOf(holders []types.OldCAHolder) string {
	var names []string
	for _, holder := range holders {
		names = append(names, holder.Name)
	}
	return text.Clip(strings.Join(slices.Compact(names), ", "), maxNamesBytes)
}

// revokeOld ends all that the old CA has issued, so that no write under way commits either.
func (s *Server) revokeOld(ctx context.Context, by actor, trust *accounts.Trust) error {
	current := trust.Current.ID()
	names := map[string]bool{}
	err := s.identities.Each(ctx, func(identity types.Identity, ca string) {
		if ca != current && !identity.Revoked {
			names[identity.Name] = true
		}
	})
	if err != nil {
		return trace.Wrap(err)
	}
	for name := range names {
		trail := func() backend.Trail {
			return s.trail(by.audited(), events.IdentityRevoke, name, "only its certificates from the old CA")
		}
		// One that expired long ago may have been swept out meanwhile.
		if err := s.identities.RevokeOld(ctx, name, current, trail); err != nil && !trace.IsNotFound(err) {
			return trace.Wrap(err)
		}
	}
	isOld := func(session *accounts.Holder) bool { return session.IsOldLogin(current) }
	return trace.Wrap(s.users.DeleteSessions(ctx, isOld))
}

// WatchCA calls changed at first, and again whenever a new CA has begun to issue, until ctx
// ends. It is for a host that keeps identities of its own. If changed fails, it is called again.
func (s *Server) WatchCA(ctx context.Context, changed func(context.Context) error) {
	bell := s.store.Backend.WatchPuts(ctx, layout.CA)
	var handled string
	for ctx.Err() == nil {
		trust, err := s.issuer.freshTrust(ctx)
		if err == nil && trust.Current.ID() != handled {
			err = changed(ctx)
		}
		if err != nil {
			bell.Wait(ctx, followTime)
			continue
		}
		handled = trust.Current.ID()
		bell.Wait(ctx, caRecheck)
	}
}
