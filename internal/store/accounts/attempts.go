package accounts

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/util/throttle"
)

// Attempts counts the tries to sign in, for all servers of a store together.
type Attempts struct {
	backend *backend.Backend
	key     SignInKey
	// pace bounds what strangers at any number of addresses can have this server write.
	pace throttle.Limiter
}

// NewAttempts returns the attempts of a store.
func NewAttempts(b *backend.Backend, key SignInKey) *Attempts {
	return &Attempts{backend: b, key: key, pace: throttle.Limiter{Burst: 1000, Interval: 20 * time.Millisecond}}
}

// Limit gives the attempts that share Key a number of turns, and one more for every Interval.
type Limit struct {
	// Key is stored as a MAC, as it may hold a password that was typed as a name.
	Key      string
	Burst    int
	Interval time.Duration
}

// Take uses a turn under each of limits, or under none if one of them has no turn left.
func (a *Attempts) Take(ctx context.Context, limits []Limit) error {
	return backend.Retry(ctx, func() error {
		now := a.backend.Clock.Now()
		hasTurns := true
		t, err := a.change(ctx, limits, func(limit Limit, paidUp time.Time) time.Time {
			paidUp, hasTurn := throttle.Spend(paidUp, now, limit.Burst, limit.Interval)
			hasTurns = hasTurns && hasTurn
			return paidUp
		})
		switch {
		case err != nil:
			return trace.Wrap(err)
		case !hasTurns:
			return trace.LimitExceeded("too many failed sign-ins; wait a minute and try again")
		case !a.pace.Take("", now):
			return trace.LimitExceeded("too many people are signing in; try again in a moment")
		}
		return t.Commit(ctx, backend.Trail{})
	})
}

// Refund gives back the turns that were taken.
func (a *Attempts) Refund(ctx context.Context, limits []Limit) error {
	return backend.Retry(ctx, func() error {
		t, err := a.change(ctx, limits, func(limit Limit, paidUp time.Time) time.Time {
			if paidUp.IsZero() {
				return paidUp // It has been swept out meanwhile.
			}
			return paidUp.Add(-limit.Interval)
		})
		if err != nil {
			return trace.Wrap(err)
		}
		return t.Commit(ctx, backend.Trail{})
	})
}

// change returns a transaction that moves the time at which each limit has all its
// turns again. That is also when its record expires.
func (a *Attempts) change(
	ctx context.Context, limits []Limit, move func(limit Limit, paidUp time.Time) time.Time,
) (*backend.Txn, error) {
	keys := make([]string, len(limits))
	for i, limit := range limits {
		keys[i] = layout.Attempts + a.key.mac("attempts", limit.Key)
	}
	records, err := a.backend.GetMany(ctx, keys...)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	t := a.backend.Begin()
	for i, limit := range limits {
		before, _ := backend.Decode[expiringRecord](records[i])
		t.IfUnchanged(keys[i], records[i].Modified)
		t.Put(keys[i], backend.Encode(expiringRecord{Expires: move(limit, before.Expires).UTC()}))
	}
	return t, nil
}
