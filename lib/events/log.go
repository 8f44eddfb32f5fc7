package events

import (
	"context"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/closed"
)

// Log reads the audit log.
type Log interface {
	// SearchEvents returns a page of matching events, newest first.
	SearchEvents(ctx context.Context, query types.EventQuery) ([]types.Event, string, error)
	// FollowEvents calls handle for every event whose sequence number is above
	// after, in order, until ctx ends or handle fails.
	FollowEvents(ctx context.Context, after int64, handle func(types.Event) error) error
}

// History is a [Log] that also tells where it ends. Only Plugsafe implements it,
// so it may gain methods.
type History interface {
	closed.Interface
	Log
	// LastEvent returns the sequence number of the newest event.
	LastEvent(ctx context.Context) (int64, error)
	// ReadEvents returns some of the retained events after the given one, and does not wait for more.
	ReadEvents(ctx context.Context, after int64) (Batch, error)
	// Follow is [Log.FollowEvents] for a follower that need not see each event.
	Follow(ctx context.Context, after int64, follower Follower) error
}

// Follower reads a [History] as it grows.
type Follower struct {
	Handle func(types.Event) error
	// MayWant and Skip are optional, and go together. MayWant is given events with nothing
	// but Type and Success. If it wants none of the next events, Skip is told the
	// sequence number of the last of them, in place of a call of Handle for each.
	MayWant func(types.Event) bool
	Skip    func(through int64) error
}

// Batch is one read of a [History].
type Batch struct {
	Events []types.Event
	// Through is where to go on from. It is Last at the end of the log.
	Through int64
	// Pruned is the newest event that pruning has removed, and Last the newest of all.
	Pruned, Last int64
}

// Recorder writes the audit log. Only Plugsafe implements it, so it may gain methods.
type Recorder interface {
	closed.Interface
	// AppendEvents stores events that accompany no other write, and returns once
	// they are durable. They come from [Stamp].
	AppendEvents(ctx context.Context, events ...types.Event) error
}
