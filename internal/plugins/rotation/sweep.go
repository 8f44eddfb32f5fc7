package rotation

import (
	"context"
	"fmt"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

// lookWaits lie between the looks for an orphan. A vendor's list lags, so one that lacks
// it proves nothing. After the last look, the list of each later rotation is searched.
var lookWaits = waits{5 * time.Second, 15 * time.Second, time.Minute, 4 * time.Minute, 15 * time.Minute}

// missesBeforeAnother is how often an orphan is looked for before another is made beside it.
const missesBeforeAnother = 2

func (e *entry) isDormant() bool { return e.Misses > len(lookWaits) }

// lookOnlyOnce is for one that the vendor says it has not made.
func (e *entry) lookOnlyOnce(now time.Time) {
	e.Misses = len(lookWaits)
	e.LookAt = now.Add(lookWaits.after(e.Misses))
}

// outlivesSuccessor holds unless the vendor ends such a credential as it makes the next.
func (s *Snapshot) outlivesSuccessor(made *entry) bool {
	rotator, found := s.typ.FindRotator(made.Kind)
	return !found || rotator.Model.Overlaps()
}

// orphans are those that are still being looked for.
func (s *Snapshot) orphans() []*entry {
	var orphans []*entry
	for _, made := range s.Ledger {
		if s.outlivesSuccessor(made) && !made.isDormant() && s.isOrphan(made) {
			orphans = append(orphans, made)
		}
	}
	return orphans
}

// sweep looks for an orphan, and revokes it if its ID is known.
func (r *run) sweep(ctx context.Context, orphan *entry) error {
	v, visitErr := r.visit(ctx, orphan.Kind, "to revoke a credential that is not in use")
	failure, err := sortError(visitErr)
	if err != nil {
		return trace.Wrap(err)
	}
	var id string
	err = r.updateOrphan(ctx, orphan.Name, func(e *edit, orphan *entry) error {
		id = ""
		if !e.mayAct() || e.newest().Sequence != r.before.newest().Sequence {
			return errMoot
		}
		if failure != nil {
			e.failSweep(orphan, failure)
		} else {
			id = e.locate(orphan, v.seen)
		}
		return nil
	})
	if err != nil || id == "" {
		return trace.Wrap(err)
	}

	known, err := v.instance.Revoke(ctx, v.rotator, id)
	if failure, err = sortError(err); err != nil {
		return trace.Wrap(err)
	}
	return r.updateOrphan(ctx, orphan.Name, func(e *edit, orphan *entry) error {
		switch {
		case failure != nil:
			e.failSweep(orphan, failure)
		case !known:
			e.miss(orphan)
		default:
			e.report(events.CredentialsRevoke, e.motive(), orphan.describe()+", which the plugin does not use")
			e.noteRevoked(id)
		}
		return nil
	})
}

func (r *run) updateOrphan(ctx context.Context, name string, decide func(*edit, *entry) error) error {
	return r.update(ctx, func(e *edit) error {
		orphan := e.entryNamed(name)
		if orphan == nil || !e.isOrphan(orphan) {
			return errMoot
		}
		return decide(e, orphan)
	})
}

// locate returns the ID to revoke, if there is one now.
func (e *edit) locate(orphan *entry, seen survey) string {
	e.adopt(seen)
	if orphan.ID == "" {
		e.miss(orphan)
	}
	if e.Hold != nil {
		return ""
	}
	return orphan.ID
}

// miss counts that the vendor does not know an orphan.
func (e *edit) miss(orphan *entry) {
	orphan.Setback = setback{}
	orphan.LookAt = e.now.Add(lookWaits.after(orphan.Misses))
	orphan.Misses++
	if orphan.isDormant() && orphan.ID != "" {
		e.forget(orphan)
	}
}

func (e *edit) failSweep(orphan *entry, failure *types.VendorError) {
	what := fmt.Sprintf("Plugsafe could not revoke %s, which is not in use.", orphan.describe())
	if orphan.ID == "" {
		what = fmt.Sprintf("Plugsafe could not find out whether %s was made.", orphan.Name)
	}
	e.backOff(&orphan.Setback, setbackOf(what, failure, e.now), revocationWaits, e.motive())
	orphan.LookAt = orphan.Setback.RetryAt
}
