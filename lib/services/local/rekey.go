package local

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
)

// rekeyBatch records of the largest size fit one transaction.
const rekeyBatch = 12

// adoptRootKey makes the keyset open with a root key that has just been introduced.
func (s *Store) adoptRootKey(ctx context.Context) error {
	return retryStale(ctx, func() error {
		return s.replaceKeyring(ctx, Trail{}, func(ring *loadedKeys) (*keyring.Keyring, error) { return ring.WithCurrentRoot() })
	})
}

// replaceKeyring stores what next makes of the present keyring, unless that is nil.
func (s *Store) replaceKeyring(ctx context.Context, trail Trail, next func(*loadedKeys) (*keyring.Keyring, error)) error {
	current, err := s.refreshKeys(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	ring, err := next(current)
	if err != nil || ring == nil {
		return trace.Wrap(err)
	}
	t := s.begin()
	t.ifUnchanged(keyringKey, current.revision)
	t.put(keyringKey, encode(ring.Stored()))
	if err := t.commit(ctx, trail); err != nil {
		return trace.Wrap(err)
	}
	_, err = s.refreshKeys(ctx)
	return trace.Wrap(err)
}

// KeyStatus counts the records under each data key.
func (s *Store) KeyStatus(ctx context.Context) (types.KeyStatus, error) {
	ring, err := s.refreshKeys(ctx)
	if err != nil {
		return types.KeyStatus{}, trace.Wrap(err)
	}
	counts := map[uint32]int64{}
	for _, dir := range sealedDirs {
		err := s.scan(ctx, within(dir), func(kv keyValue) error {
			if record, _ := decode[secretRecord](kv); record.Sealed != nil {
				counts[keyring.KeyID(record.Sealed.Ciphertext)]++
			}
			return nil
		})
		if err != nil {
			return types.KeyStatus{}, trace.Wrap(err)
		}
	}
	status := types.KeyStatus{Keys: ring.Keys(), Rotating: ring.Stored().Rotating, PreviousRootKey: len(ring.Stored().Wraps) > 1}
	for i := range status.Keys {
		status.Keys[i].Records = counts[status.Keys[i].ID]
	}
	return status, nil
}

// BeginKeyRotation adds a primary key, unless a rotation is under way.
func (s *Store) BeginKeyRotation(ctx context.Context, trail Trail) error {
	return retryStale(ctx, func() error {
		return s.replaceKeyring(ctx, trail, func(ring *loadedKeys) (*keyring.Keyring, error) {
			if stored := ring.Stored(); stored.Rotating && len(stored.Wraps) == 1 {
				return nil, nil
			}
			return ring.BeginRotation(s.Clock.Now())
		})
	})
}

// FinishKeyRotation reseals every record with the primary key, then drops the
// keys that no record needs. All its state is in the records, so it can be
// interrupted anywhere and called again.
func (s *Store) FinishKeyRotation(ctx context.Context, trail func() Trail, report func(types.KeyProgress)) error {
	return retryStale(ctx, func() error {
		ring, err := s.refreshKeys(ctx)
		if err != nil || !ring.Stored().Rotating {
			return trace.Wrap(err)
		}
		pass := &rekeyPass{store: s, ring: ring}
		if err := pass.run(ctx, report); err != nil {
			return trace.Wrap(err)
		}
		return s.replaceKeyring(ctx, trail(), func(now *loadedKeys) (*keyring.Keyring, error) {
			if now.revision != ring.revision {
				return nil, ErrStale
			}
			return ring.EndRotation(pass.needed)
		})
	})
}

// rekeyPass is one walk over all sealed records.
type rekeyPass struct {
	store    *Store
	ring     *loadedKeys
	progress types.KeyProgress
	// needed are the keys of the records that do not decrypt.
	needed []uint32
}

func (p *rekeyPass) run(ctx context.Context, report func(types.KeyProgress)) error {
	for _, dir := range sealedDirs {
		reply, err := p.store.do(ctx, p.store.opRange(within(dir), clientv3.WithCountOnly()))
		if err != nil {
			return trace.Wrap(err)
		}
		p.progress.Total += reply.Get().Count
	}
	for _, dir := range sealedDirs {
		for kvs, err := range p.store.chunks(ctx, within(dir), 20*rekeyBatch) {
			if err != nil {
				return trace.Wrap(err)
			}
			for batch := range slices.Chunk(kvs, rekeyBatch) {
				if err := p.reseal(ctx, batch); err != nil {
					return trace.Wrap(err)
				}
			}
			p.progress.Done += int64(len(kvs))
			p.progress.Total = max(p.progress.Total, p.progress.Done)
			report(p.progress)
		}
	}
	return nil
}

// reseal rewrites the records that are under an old key, each guarded on its
// revision so that a concurrent edit or deletion wins.
func (p *rekeyPass) reseal(ctx context.Context, kvs []keyValue) error {
	s := p.store
	for {
		t, reads := s.begin(), []clientv3.Op(nil)
		t.ifUnchanged(keyringKey, p.ring.revision)
		for _, kv := range kvs {
			key := s.rel(kv, "")
			value, err := p.resealed(key, kv)
			if err != nil {
				return trace.Wrap(err)
			}
			if value != "" {
				t.ifUnchanged(key, kv.ModRevision)
				t.put(key, value)
				reads = append(reads, s.opGet(key))
			}
		}
		if len(reads) == 0 {
			return nil
		}
		if err := t.commit(ctx, Trail{}); !errors.Is(err, ErrStale) {
			return trace.Wrap(err)
		}
		found, _, err := s.getAll(ctx, append(reads, s.opGet(keyringKey))...)
		if err != nil {
			return trace.Wrap(err)
		}
		if first(found[len(reads)]).GetModRevision() != p.ring.revision {
			return ErrStale
		}
		kvs = slices.Concat(found[:len(reads)]...)
	}
}

// resealed returns the record under the primary key, or "" to leave it alone.
func (p *rekeyPass) resealed(key string, kv keyValue) (string, error) {
	record, ok := decode[secretRecord](kv)
	if !ok {
		// Someone may yet repair it, and it could be under any key.
		p.progress.Unreadable = append(p.progress.Unreadable, key)
		for _, old := range p.ring.Keys() {
			p.needed = append(p.needed, old.ID)
		}
		return "", nil
	}
	box := record.Sealed
	if box == nil || keyring.KeyID(box.Ciphertext) == p.ring.Primary() {
		return "", nil
	}
	plain, openErr := p.ring.Decrypt(box.Ciphertext, associatedData(key, box.Binding))
	if openErr == nil {
		box, err := seal(p.ring.Keyring, key, box.Binding, plain)
		fields, _ := decode[map[string]json.RawMessage](kv)
		fields["sealed"] = json.RawMessage(encode(box))
		return encode(fields), trace.Wrap(err)
	}
	p.progress.Unreadable = append(p.progress.Unreadable, key)
	p.needed = append(p.needed, keyring.KeyID(box.Ciphertext))
	return "", nil
}
