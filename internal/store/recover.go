package store

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// Recovery is what a recovery gives up, beyond etcd's history.
type Recovery struct {
	// InventoryOf holds the labels of plugins.
	InventoryOf []string
	// PruneAudit gives up the older half of the sealed log, at most once for one RequestID.
	PruneAudit bool
	RequestID  string
}

// Recover frees room and lifts the quota alarm. It needs no put to succeed until there
// is room again. If that worked on some of etcd's members alone, leftOut names the others.
func (s *Store) Recover(ctx context.Context, recovery Recovery) (leftOut, err error) {
	reclamation, err := s.Backend.PlanReclamation(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if err := s.Sweep(ctx); err != nil {
		return nil, trace.Wrap(err)
	}
	for _, label := range recovery.InventoryOf {
		if err := s.dropInventory(ctx, label); err != nil {
			return nil, trace.Wrap(err)
		}
	}
	if err := s.passRevision(ctx); err != nil {
		return nil, trace.Wrap(err)
	}

	if recovery.PruneAudit {
		err = s.Audit.GiveUpOlderHalf(ctx, reclamation, recovery.RequestID)
	} else {
		err = reclamation.Run(ctx)
	}
	if err == nil {
		err = s.migrate(backend.WithoutWarrants(ctx)) // It rewrites the caller's own.
	}
	return reclamation.LeftOut(), trace.Wrap(err)
}

// dropInventory deletes one item apart from the others, which does for a full store
// what [Store.passRevision] does.
func (s *Store) dropInventory(ctx context.Context, label string) error {
	all := backend.Within(layout.InventoryOf(label))
	found, _, err := s.Backend.ReadTogether(ctx, s.Backend.ReadFirst(all))
	if err != nil {
		return trace.Wrap(err)
	}
	for _, keys := range []backend.Span{all.After(backend.First(found[0]).Key), all} {
		t := s.Backend.Begin()
		t.DeleteAll(keys)
		if err := t.Commit(ctx, backend.Trail{}); err != nil {
			return trace.Wrap(err)
		}
	}
	return nil
}

// passRevision writes a key as it is. Compaction keeps a mark for each key that the
// latest revision has deleted, and that may have been a whole inventory.
func (s *Store) passRevision(ctx context.Context) error {
	return trace.Wrap(s.replaceFormat(ctx, layout.Version))
}
