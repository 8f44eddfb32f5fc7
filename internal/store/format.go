package store

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

// format1 differs from format 2 only in lacking some optional fields, so its
// records need no change. A server of that format would drop events that are
// held, and the new number keeps one from starting.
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
// nobody could recover it, so [Store.Maintain] tries again.
func (s *Store) migrate(ctx context.Context) error {
	format, err := s.Backend.Get(ctx, layout.Format)
	if err != nil || string(format.Value) != format1 {
		return trace.Wrap(err)
	}
	return trace.Wrap(s.replaceFormat(ctx, format1))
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
