package store

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/audit"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/backup"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// CheckBackup reads a whole backup, and returns how many records it holds if it
// is intact, of a format that we read, and opens with roots. It leaves the file at its start.
func CheckBackup(file io.ReadSeeker, roots keyring.Roots) (records int, err error) {
	var format string
	var stored keyring.Stored
	err = backup.Read(file, roots, func(key string, value []byte) error {
		records++
		switch key {
		case layout.Format:
			format = string(value)
		case layout.Keyring:
			return json.Unmarshal(value, &stored)
		}
		return nil
	})
	if err != nil {
		return 0, trace.Wrap(err)
	}
	if !isReadable(format) {
		return 0, trace.BadParameter(
			"the backup holds a store of format %q, and this version reads formats up to %s",
			format, layout.Version)
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return 0, trace.BadParameter("a backup is read twice, so it must be a file and not a pipe")
	}
	_, err = keyring.Open(roots, stored)
	return records, trace.Wrap(err)
}

// Restore loads a backup that passed [CheckBackup] into an empty store, or over
// a restore that was interrupted. Until its last transaction a marker keeps
// servers from opening the store.
func Restore(ctx context.Context, cfg backend.Config, file io.Reader) error {
	b, err := backend.New(cfg)
	if err != nil {
		return trace.Wrap(err)
	}
	claimed, err := claimForRestore(ctx, b)
	if err != nil {
		return trace.Wrap(err)
	}
	err = copyRecords(ctx, claimed, file)
	if err == nil {
		err = finishRestore(ctx, claimed)
	}
	if errors.Is(err, services.ErrStale) {
		return trace.CompareFailed("another restore has taken over this store")
	}
	return trace.Wrap(err)
}

// claimForRestore leaves nothing but the marker under the prefix, and returns a
// view that writes only while the marker is this restore's.
func claimForRestore(ctx context.Context, b *backend.Backend) (*backend.Backend, error) {
	marker, err := b.Get(ctx, layout.Restoring)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	t := b.Begin()
	if marker.Exists() {
		t.IfUnchanged(layout.Restoring, marker.Modified)
		t.DeleteAll(backend.Span{End: layout.Restoring})
		t.DeleteAll(backend.Span{End: layout.End}.After(layout.Restoring))
	} else {
		t.IfEmpty()
	}
	claim := rand.Text()
	t.Put(layout.Restoring, claim)
	err = t.Commit(ctx, backend.Trail{})
	if errors.Is(err, services.ErrStale) {
		return nil, trace.AlreadyExists("the store is not empty, and a restore never overwrites one")
	}
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return b.WhileHolding(layout.Restoring, claim), nil
}

func copyRecords(ctx context.Context, b *backend.Backend, file io.Reader) error {
	batch := backend.Batch{Begin: b.Begin}
	err := backup.Read(file, b.Roots, func(key string, value []byte) error {
		if err := batch.Put(ctx, key, string(value)); err != nil {
			return trace.Wrap(err)
		}
		if strings.HasPrefix(key, layout.AuditPending) {
			return batch.Flush(ctx) // A revision each keeps their order.
		}
		return nil
	})
	if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(batch.Flush(ctx))
}

func finishRestore(ctx context.Context, b *backend.Backend) error {
	// The event needs the restored keys and the restored log.
	if _, err := load(ctx, b); err != nil {
		return trace.Wrap(err)
	}
	if err := b.AdoptRootKey(ctx); err != nil {
		return trace.Wrap(err)
	}
	restored := types.Event{Type: events.StoreRestore, User: audit.SystemUser, Success: true}
	t := b.Begin()
	t.Delete(layout.Restoring)
	beginTimeline(t)
	trail := backend.Trail{Events: []types.Event{events.Stamp(restored, b.Clock.Now())}}
	return trace.Wrap(t.Commit(ctx, trail))
}
