package auth

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/throttle"
	"github.com/plugsafe/plugsafe/lib/events"
)

// allowances bound how often a caller below admin has a stored secret read. Each
// read has an event of its own, so the only way to bound those is to refuse.
type allowances struct{ byPerson, byIdentity throttle.Limiter }

func newAllowances() *allowances {
	return &allowances{
		byPerson:   throttle.Limiter{Burst: 60, Interval: time.Minute},
		byIdentity: throttle.Limiter{Burst: 1000, Interval: time.Second},
	}
}

// allow takes a turn. uses says what of, in the plural.
func (s *Server) allow(ctx context.Context, by actor, uses string) error {
	now := s.cfg.Clock.Now()
	personHasTurn := by.person == "" || s.allowances.byPerson.Take(uses+" "+by.person, now)
	if personHasTurn && s.allowances.byIdentity.Take(uses+" "+by.Name, now) {
		return nil
	}
	err := trace.LimitExceeded("too many %s; wait a minute and try again", uses)
	denial := types.Event{Type: events.AccessDenied, Message: err.Error()}
	s.recordDenial(ctx, uses+" "+sourceOf(by.audited()), by, denial)
	return err
}
