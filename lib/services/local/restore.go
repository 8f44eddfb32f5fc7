package local

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"strings"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backup"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/lib/events"
)

// CheckBackup reads a whole backup, and returns how many records it holds if it
// is intact, of our format, and opens with roots. It leaves the file at its start.
func CheckBackup(file io.ReadSeeker, roots keyring.Roots) (records int, err error) {
	var format string
	var stored keyring.Stored
	err = backup.Read(file, roots, func(key string, value []byte) error {
		switch records++; key {
		case formatKey:
			format = string(value)
		case keyringKey:
			return json.Unmarshal(value, &stored)
		}
		return nil
	})
	if err != nil {
		return 0, trace.Wrap(err)
	}
	if format != formatVersion {
		return 0, trace.BadParameter("the backup holds a store of format %q, and this version reads format %s", format, formatVersion)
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
func Restore(ctx context.Context, cfg Config, file io.Reader) error {
	s, err := newStore(cfg)
	if err != nil {
		return trace.Wrap(err)
	}
	if err := s.claimForRestore(ctx); err != nil {
		return trace.Wrap(err)
	}
	batch := batcher{begin: s.begin}
	err = backup.Read(file, s.Roots, func(key string, value []byte) error {
		t, err := batch.next(ctx, len(key)+len(value))
		if err != nil {
			return trace.Wrap(err)
		}
		t.put(key, string(value))
		if strings.HasPrefix(key, pendingDir) {
			return batch.flush(ctx) // A revision each keeps their order.
		}
		return nil
	})
	if err == nil {
		err = batch.flush(ctx)
	}
	if err == nil {
		err = s.finishRestore(ctx)
	}
	if errors.Is(err, ErrStale) {
		return trace.CompareFailed("another restore has taken over this store")
	}
	return trace.Wrap(err)
}

// claimForRestore leaves the marker alone under the prefix, and fences s on it.
func (s *Store) claimForRestore(ctx context.Context) error {
	marker, err := s.get(ctx, restoringKey)
	if err != nil {
		return trace.Wrap(err)
	}
	t, claim := s.begin(), rand.Text()
	if marker == nil {
		t.guards = append(t.guards, s.isEmpty())
	} else {
		t.ifUnchanged(restoringKey, marker.ModRevision)
		t.deleteAll(span{"", restoringKey})
		t.deleteAll(span{restoringKey + "\x00", "\x7f"})
	}
	t.put(restoringKey, claim)
	err = t.commit(ctx, Trail{})
	if errors.Is(err, ErrStale) {
		return trace.AlreadyExists("the store is not empty, and a restore never overwrites one")
	}
	s.fence = []clientv3.Cmp{clientv3.Compare(clientv3.Value(s.Prefix+restoringKey), "=", claim)}
	return trace.Wrap(err)
}

func (s *Store) finishRestore(ctx context.Context) error {
	if err := s.loadSecrets(ctx); err != nil {
		return trace.Wrap(err)
	}
	t := s.begin()
	t.delete(restoringKey)
	restored := events.Stamp(types.Event{Type: events.StoreRestore, User: SystemUser, Success: true}, s.Clock.Now())
	return trace.Wrap(t.commit(ctx, Trail{Events: []types.Event{restored}}))
}
