package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// Timeline returns a word that changes when a backup is restored, when this server sees
// etcd go back, and when the store turns up in another cluster. What was stored under
// another word may know nothing of what has happened outside since.
func (s *Store) Timeline(ctx context.Context) (string, error) {
	mark, err := s.Backend.Get(ctx, layout.Timeline)
	if err != nil {
		return "", trace.Wrap(err)
	}
	era := s.Backend.Era() // After the read, which may be what ends one.
	word := string(mark.Value)
	if s.markedEra.Load() != era {
		t := s.Backend.Begin()
		word = beginTimeline(t)
		err := t.Commit(ctx, backend.Trail{})
		if err == nil {
			s.markedEra.Store(era)
		} else if !errors.Is(err, backend.ErrFull) { // A full store must still run its plugins.
			return "", trace.Wrap(err)
		}
	}
	return fmt.Sprintf("%x/%s", era.Cluster(), word), nil
}

func beginTimeline(t *backend.Txn) (word string) {
	word = rand.Text()
	t.Put(layout.Timeline, word)
	return word
}
