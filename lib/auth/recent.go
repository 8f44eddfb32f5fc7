package auth

import (
	"sync"
	"time"

	"github.com/gravitational/trace"
)

// recent holds what was found within the last [acceptanceLifetime].
type recent[T any] struct {
	mu    sync.Mutex
	looks map[string]look[T]
}

type look[T any] struct {
	began time.Time
	found T
}

// get calls find unless that has recently succeeded for key.
func (r *recent[T]) get(key string, find func() (T, error)) (T, error) {
	now := time.Now()
	r.mu.Lock()
	last := r.looks[key]
	r.mu.Unlock()
	if now.Sub(last.began) < acceptanceLifetime {
		return last.found, nil
	}

	found, err := find()
	if err != nil {
		return found, trace.Wrap(err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.looks == nil || len(r.looks) > 1000 {
		r.looks = map[string]look[T]{}
	}
	r.looks[key] = look[T]{began: now, found: found}
	return found, nil
}
