package auth

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

func (s *Server) rotateKeys(ctx context.Context, by actor, progress func(types.KeyProgress)) error {
	if err := s.store.BeginKeyRotation(ctx, s.trail(by, events.KeysRotate, "", "a new data key was added")); err != nil {
		return trace.Wrap(err)
	}
	finished := func() local.Trail { return s.trail(by, events.KeysRotate, "", "re-encryption finished") }
	return trace.Wrap(s.store.FinishKeyRotation(ctx, finished, progress))
}

func (s *Server) backup(ctx context.Context, by actor, w io.Writer) error {
	// A full store is the one case in which a backup goes unaudited. That is when
	// it is needed most, and it is no use without the root key.
	err := s.store.AppendEvents(ctx, s.trail(by, events.StoreBackup, "", "").Events...)
	if errors.Is(err, local.ErrFull) {
		s.cfg.Log.WithField("user", by.user()).Warn("Taking a backup without an audit event, as the store is full.")
	} else if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(s.store.Backup(ctx, w))
}

func (s *Server) storeStatus(ctx context.Context) (types.StoreStatus, error) {
	status, err := s.store.Status(ctx)
	status.QuotaBytes = cmp.Or(status.QuotaBytes, s.cfg.QuotaBytes)
	return status, trace.Wrap(err)
}

func (s *Server) recoverStore(ctx context.Context, by actor, pruneAudit bool) (types.StoreStatus, error) {
	// Stopping between the deletion of events and its record would look like tampering.
	ctx = context.WithoutCancel(ctx)
	err := s.store.Recover(ctx, pruneAudit, by.receiptID("recover store"))
	if err == nil {
		err = s.store.AppendEvents(ctx, s.trail(by, events.StoreRecover, "", "").Events...)
	}
	if err != nil {
		return types.StoreStatus{}, trace.Wrap(err)
	}
	return s.storeStatus(ctx)
}
