package manager

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// errRewound says that the cursor has moved back, so that the follower must start over.
var errRewound = errors.New("the cursor has moved back")

// reviewDelivery keeps track of the deliveries that only a precedent made successes.
func (f *follower) reviewDelivery(ctx context.Context, event types.Event) error {
	if f.pagesFail() {
		return trace.Wrap(f.outbox.resendExcused(ctx))
	}
	warning, _ := f.attempt.precedent.State()
	return trace.Wrap(f.outbox.noteDelivery(ctx, event, warning != ""))
}

func (f *follower) pagesFail() bool {
	_, ended := f.attempt.precedent.State()
	return f.attempt.precedent == nil || ended
}

// noteDelivery remembers the first of the events that were excused in a row. One
// that needed no excuse means that a setting now allows pages, so they were the
// receiver's own.
func (o *outbox) noteDelivery(ctx context.Context, event types.Event, excused bool) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	next := o.stored
	if excused == (next.FirstExcused != 0) {
		return nil
	}
	next.FirstExcused = 0
	if excused {
		next.FirstExcused = event.Sequence
	}
	return trace.Wrap(o.save(ctx, next))
}

// resendExcused is for a vendor that has since answered with something else than a
// page. The pages may well have been a gateway's, so the cursor moves back before them.
func (o *outbox) resendExcused(ctx context.Context) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	next := o.stored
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
}
