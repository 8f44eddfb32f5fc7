package auth

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
)

const (
	// changeOver is how long calls with an old certificate may still arrive from a program that has moved.
	changeOver = 5 * time.Second
	// silence is how long a later one shows that a second program has the same name, and has not.
	silence = time.Minute
)

func (s *Server) caStatus(ctx context.Context) (types.CAStatus, error) {
	trust, err := s.issuer.freshTrust(ctx)
	if err != nil {
		return types.CAStatus{}, trace.Wrap(err)
	}
	status := types.CAStatus{Current: describeCA(trust.Current)}
	if trust.Old != nil {
		status.Old = new(describeCA(trust.Old))
		status.Holders, err = s.oldCAHolders(ctx, trust)
	}
	return status, trace.Wrap(err)
}

func describeCA(ca *pki.CA) types.Authority {
	return types.Authority{ID: ca.ID(), Created: ca.Created()}
}

// oldCAHolders lists them by name.
func (s *Server) oldCAHolders(ctx context.Context, trust *accounts.Trust) ([]types.OldCAHolder, error) {
	holders, err := s.oldIdentities(ctx, trust)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	isOld := func(session *accounts.Holder) bool { return session.IsOldLogin(trust.Current.ID()) }
	logins, err := s.users.FindSessions(ctx, isOld)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	for _, login := range logins {
		holders = append(holders, types.OldCAHolder{
			Name:    login.User.Name,
			Role:    roleOf(login.User.Role),
			Reason:  types.OldCALogin,
			Expires: login.Session.Expires,
		})
	}
	slices.SortFunc(holders, func(a, b types.OldCAHolder) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), a.Expires.Compare(b.Expires))
	})
	return holders, nil
}

// certificates are the usable ones of one name.
type certificates struct {
	// old is the longest-lived from the old CA, and renewed the first from the new one. Either may be zero.
	old, renewed types.Identity
}

func (s *Server) oldIdentities(ctx context.Context, trust *accounts.Trust) ([]types.OldCAHolder, error) {
	now := s.cfg.Clock.Now()
	current := trust.Current.ID()
	byName := map[string]certificates{}
	err := s.identities.Each(ctx, func(identity types.Identity, ca string) {
		held := byName[identity.Name]
		switch {
		case !pki.IsUsable(identity, now):
			return
		case ca != current && identity.Expires.After(held.old.Expires):
			held.old = identity
		case ca == current && (held.renewed.Serial == "" || identity.Issued.Before(held.renewed.Issued)):
			held.renewed = identity
		}
		byName[identity.Name] = held
	})
	if err != nil {
		return nil, trace.Wrap(err)
	}
	moves, err := s.authorities.Moves(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}

	var holders []types.OldCAHolder
	for name, held := range byName {
		if reason := held.whyOnOld(moves[name], now); reason != "" {
			holders = append(holders, types.OldCAHolder{
				Name:     name,
				Role:     held.old.Role,
				Reason:   reason,
				Expires:  held.old.Expires,
				LastCall: moves[name].LastOld,
			})
		}
	}
	return holders, nil
}

// whyOnOld is empty for a name that has moved. That takes a call with a new
// certificate, as one that was issued may never have reached its machine.
func (c certificates) whyOnOld(move accounts.Move, now time.Time) types.OldCAReason {
	isLocal := c.old.Name == pki.LocalName(c.old.Role)
	if isLocal {
		// A server puts its new file in place itself, and uses that from then on.
		move.FirstNew = c.renewed.Issued
		move.EndsOnOld = false
	}
	bothInUse := move.LastOld.After(move.FirstNew.Add(changeOver)) && now.Sub(move.LastOld) < silence
	switch {
	case c.old.Serial == "":
		return ""
	case c.renewed.Serial == "":
		return types.OldCANotRenewed
	case move.FirstNew.IsZero():
		return types.OldCARenewalUnused
	case move.EndsOnOld || bothInUse:
		return types.OldCAInUse
	}
	return ""
}
