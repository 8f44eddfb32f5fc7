//go:build faults

package faults

import (
	"context"
	"sync/atomic"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
)

// follower follows the audit log through the links.
type follower struct {
	*system
	client   *client.Client
	followed []types.Event
	last     atomic.Int64

	cancel context.CancelFunc
	ended  chan error
}

func startFollower(s *system) *follower {
	f := &follower{system: s, client: s.dial(types.RoleProxy, s.servers[0].front.addr, s.servers[1].front.addr)}
	f.resume()
	return f
}

func (f *follower) resume() {
	ctx, cancel := context.WithCancel(f.t.Context())
	f.cancel = cancel
	f.ended = make(chan error, 1)
	go func() {
		f.ended <- f.client.FollowEvents(ctx, f.last.Load(), func(event types.Event) error {
			f.followed = append(f.followed, event)
			f.last.Store(event.Sequence)
			return nil
		})
	}()
}

// catchUpAndStop returns all events so far.
func (f *follower) catchUpAndStop() []types.Event {
	latest, _, err := f.admin.SearchEvents(f.t.Context(), types.EventQuery{Page: types.Page{Size: 1}})
	require.NoError(f.t, err)
	f.await("the follower catches up", func() bool { return f.last.Load() >= latest[0].Sequence || len(f.ended) > 0 })
	f.cancel()
	require.ErrorIs(f.t, <-f.ended, context.Canceled)
	return f.followed
}
