package backend

import (
	"context"
	"errors"
	"strconv"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// ErrKeyringDamaged means that no secret in the store can be opened.
var ErrKeyringDamaged = errors.New("the store's keyring is missing or damaged; restore a backup")

// errLeftBehind is a connection problem, so that a client tries another server.
var errLeftBehind = &trace.ConnectionProblemError{
	Err:     keyring.ErrWrongRootKey,
	Message: "this server's root key no longer opens the store; restart it with the new one",
}

// isShutOut reports whether err means that the stored keyring is in order, and this server cannot open it.
func isShutOut(err error) bool {
	return keyring.IsOutage(err) || errors.Is(err, keyring.ErrWrongRootKey)
}

// loadedKeys is the keyring as of the revision that last wrote it.
type loadedKeys struct {
	*keyring.Keyring
	revision int64
}

// PutFirstKeyring generates the keyring of a new store, and writes secrets, by
// their keys, sealed with it.
func (t *Txn) PutFirstKeyring(secrets map[string][]byte) error {
	ring, err := keyring.Generate(t.backend.Roots, t.backend.Clock.Now())
	if err != nil {
		return trace.Wrap(err)
	}
	t.Put(layout.Keyring, Encode(ring.Stored()))
	for key, plain := range secrets {
		box, err := seal(ring, key, "", plain)
		if err != nil {
			return trace.Wrap(err)
		}
		t.Put(key, Encode(sealedRecord{Sealed: box}))
	}
	return nil
}

// LoadKeys opens the stored keyring with the root key.
func (b *Backend) LoadKeys(ctx context.Context) error {
	_, err := b.refreshKeys(ctx)
	return trace.Wrap(err)
}

func (b *Backend) refreshKeys(ctx context.Context) (*loadedKeys, error) {
	record, err := b.Get(ctx, layout.Keyring)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return b.adoptKeys(record)
}

// adoptKeys opens the stored keyring unless it is the one in memory, which
// spares a root key in a KMS all but one call for each change.
func (b *Backend) adoptKeys(record Record) (*loadedKeys, error) {
	current := b.keys.Load()
	if current != nil && current.revision == record.Modified {
		return current, nil
	}
	// Every call under way notices a change at once, and one of them asks the root key.
	opened, err, _ := b.openingKeys.Do(strconv.FormatInt(record.Modified, 10), func() (any, error) {
		return b.openKeys(record)
	})
	loaded, _ := opened.(*loadedKeys)
	return loaded, trace.Wrap(err)
}

func (b *Backend) openKeys(record Record) (*loadedKeys, error) {
	stored, ok := Decode[keyring.Stored](record)
	if !ok {
		return nil, trace.Wrap(ErrKeyringDamaged)
	}
	ring, err := keyring.Open(b.Roots, stored)
	if isRunning := b.keys.Load() != nil; isRunning && errors.Is(err, keyring.ErrWrongRootKey) {
		return nil, trace.Wrap(errLeftBehind)
	}
	if err != nil {
		return nil, trace.Wrap(err)
	}
	loaded := &loadedKeys{Keyring: ring, revision: record.Modified}
	b.keys.Store(loaded)
	return loaded, nil
}

// AdoptRootKey makes the keyring open with a root key that has just been introduced.
func (b *Backend) AdoptRootKey(ctx context.Context) error {
	return Retry(ctx, func() error {
		current, err := b.refreshKeys(ctx)
		if err != nil {
			return trace.Wrap(err)
		}
		next, err := current.WithCurrentRoot()
		if err != nil || next == nil {
			return trace.Wrap(err)
		}
		return b.replaceKeyring(ctx, current, next, Trail{})
	})
}

// replaceKeyring is stale if the stored keyring is no longer current.
func (b *Backend) replaceKeyring(
	ctx context.Context, current *loadedKeys, next *keyring.Keyring, trail Trail,
) error {
	t := b.Begin()
	t.IfUnchanged(layout.Keyring, current.revision)
	t.Put(layout.Keyring, Encode(next.Stored()))
	if err := t.Commit(ctx, trail); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(b.LoadKeys(ctx))
}

// KeyStatus counts the records under each data key.
func (b *Backend) KeyStatus(ctx context.Context) (types.KeyStatus, error) {
	ring, err := b.refreshKeys(ctx)
	if err != nil {
		return types.KeyStatus{}, trace.Wrap(err)
	}
	counts := map[uint32]int64{}
	count := func(record Record) error {
		if box := sealedPart(record); box != nil {
			counts[keyring.KeyID(box.Ciphertext)]++
		}
		return nil
	}
	for _, dir := range layout.Sealed {
		if err := b.Scan(ctx, Within(dir), count); err != nil {
			return types.KeyStatus{}, trace.Wrap(err)
		}
	}
	status := types.KeyStatus{
		Keys:            ring.Keys(),
		Rotating:        ring.Stored().Rotating,
		PreviousRootKey: ring.opensWithPreviousRoot(),
		RootKeyID:       b.Roots.KeyID(),
	}
	for i := range status.Keys {
		status.Keys[i].Records = counts[status.Keys[i].ID]
	}
	return status, nil
}

// OpensWithPreviousRoot reports whether a replaced root key opened the keyring when that was last read.
func (b *Backend) OpensWithPreviousRoot() bool { return b.keys.Load().opensWithPreviousRoot() }

func (k *loadedKeys) opensWithPreviousRoot() bool { return len(k.Stored().Wraps) > 1 }
