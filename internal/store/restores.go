package store

import (
	"context"
	"fmt"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/audit"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
)

// recordRestores adds an event for each time that etcd is found to have gone back,
// from era on, until ctx ends.
func (s *Store) recordRestores(ctx context.Context, era *backend.Era) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-era.Done():
		}
		message := fmt.Sprintf("%v, as after a restore of its snapshot. "+
			"What was changed since is undone, revocations included", era.Evidence())
		era = s.Backend.Era()
		s.Backend.Log.Warnf("Starting over: %s.", message)

		restored := types.Event{Type: events.StoreRestore, User: audit.SystemUser, Message: message}
		for ctx.Err() == nil && s.recordRestore(ctx, restored) != nil {
			backend.Pause(ctx)
		}
	}
}

func (s *Store) recordRestore(ctx context.Context, restored types.Event) error {
	if _, err := s.Timeline(ctx); err != nil { // That begins a new one, for the other servers too.
		return trace.Wrap(err)
	}
	return trace.Wrap(s.Audit.AppendEvents(ctx, events.Stamp(restored, s.Backend.Clock.Now())))
}
