package manager

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// errRewound says that the cursor has moved back, so that the follower must start over.
var errRewound = errors.New("the cursor has moved back")

// reviewPages keeps track of the deliveries that only a precedent made successes.
// If the vendor then answers with anything else, those pages may well have been a
// gateway's, and the events are sent again. delivered is the zero event at the start.
func (f *follower) reviewPages(ctx context.Context, delivered types.Event) error {
	precedent := f.attempt.precedent
	warning, ended := precedent.State()
	o := f.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	next := o.stored

	switch {
	case precedent == nil || ended:
		if next.FirstExcused == 0 {
			return nil
		}
		next.Cursor = min(next.Cursor, next.FirstExcused-1)
		next.FirstExcused = 0
		o.forgetCount()
		if err := o.save(ctx, next); err != nil {
			return trace.Wrap(err)
		}
		return errRewound
	case delivered.Sequence == 0:
		return nil
	case warning == "":
		next.FirstExcused = 0 // A setting now allows pages, so they were the receiver's own.
	case next.FirstExcused == 0:
		next.FirstExcused = delivered.Sequence
	}
	if next.FirstExcused == o.stored.FirstExcused {
		return nil
	}
	return trace.Wrap(o.save(ctx, next))
}
