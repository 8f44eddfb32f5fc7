package store

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/audit"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

// format1 has records that format 2 reads as they are. The reverse is not so: a server of
// format 1 would drop rotation policies and data keys, and take new secrets for empty ones.
const format1 = "1"

func isReadable(format string) bool { return format == layout.Version || format == format1 }

// checkFormat fails if there is a store that this version cannot serve.
func checkFormat(ctx context.Context, b *backend.Backend) (exists bool, err error) {
	found, err := b.GetMany(ctx, layout.Format, layout.Restoring)
	if err != nil {
		return false, trace.Wrap(err)
	}
	format, restoring := found[0], found[1]
	switch {
	case restoring.Exists():
		return false, trace.BadParameter("the store holds a restore that has not finished; run the restore again")
	case !format.Exists():
		return false, nil
	case !isReadable(string(format.Value)):
		return false, trace.BadParameter(
			"the store has format %q, and this version reads formats up to %s; use a newer version",
			format.Value, layout.Version)
	}
	return true, nil
}

// migrate brings an older store up to date. A full one must open all the same, or
// nobody could recover it, so [Store.Recover] and [Store.Maintain] try again.
func (s *Store) migrate(ctx context.Context) error {
	found, err := s.Backend.GetMany(ctx, layout.Format, layout.AuditFloor)
	if err != nil {
		return trace.Wrap(err)
	}
	format, floor := found[0], found[1]
	if string(format.Value) != format1 && !audit.AdmitsFormat1(floor) {
		return nil
	}
	err = s.shutOutFormat1(ctx)
	if errors.Is(err, backend.ErrFull) {
		return nil
	}
	return trace.Wrap(err)
}

// shutOutFormat1 has steps that are safe to repeat. A server of format 1 looks at the
// number only when it starts, so the others turn guards that it does apply against it.
func (s *Store) shutOutFormat1(ctx context.Context) error {
	if err := s.replaceFormat(ctx, format1); err != nil {
		return trace.Wrap(err)
	}
	if err := s.Backend.MoveElection(ctx); err != nil {
		return trace.Wrap(err)
	}
	// The last step alone would prevent all harm, but each write would be tried
	// until its caller gives up. This one has callers refused at the door.
	if err := accounts.NewIdentities(s.Backend).ShutOutFormat1(ctx); err != nil {
		return trace.Wrap(err)
	}
	// This comes last, as it shows that the migration is complete.
	return trace.Wrap(s.Audit.ShutOutFormat1(ctx))
}

// replaceFormat writes the current format over old. It does nothing to a store that
// has another, or is full.
func (s *Store) replaceFormat(ctx context.Context, old string) error {
	t := s.Backend.Begin()
	t.IfValue(layout.Format, old)
	t.Put(layout.Format, layout.Version)
	err := t.Commit(ctx, backend.Trail{})
	if errors.Is(err, services.ErrStale) || errors.Is(err, backend.ErrFull) {
		return nil
	}
	return trace.Wrap(err)
}
