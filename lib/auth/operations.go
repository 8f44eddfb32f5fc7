package auth

import (
	"context"
	"errors"
	"io"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
)

func (s *Server) rotateKeys(ctx context.Context, by actor, progress func(types.KeyProgress)) error {
	if progress == nil {
		progress = func(types.KeyProgress) {}
	}
	begun := s.trail(by.audited(), events.KeysRotate, "", "a new data key was added")
	if err := s.store.Backend.BeginKeyRotation(ctx, begun); err != nil {
		return trace.Wrap(err)
	}
	finished := func() backend.Trail { return s.trail(by.audited(), events.KeysRotate, "", "re-encryption finished") }
	return trace.Wrap(s.store.Backend.FinishKeyRotation(ctx, finished, progress))
}

func (s *Server) backup(ctx context.Context, by actor, w io.Writer) error {
	// A full store is the one case in which a backup goes unaudited. That is when
	// it is needed most, and it is no use without the root key.
	err := s.record(ctx, by.audited(), types.Event{Type: events.StoreBackup, Success: true})
	if errors.Is(err, backend.ErrFull) {
		s.cfg.Log.WithField("user", by.audited().User).
			Warn("Taking a backup without an audit event, as the store is full.")
	} else if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(s.store.Backup(ctx, w))
}
