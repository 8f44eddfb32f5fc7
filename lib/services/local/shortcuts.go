package local

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/services"
)

// The busiest operations make their first attempt on little knowledge: from the
// nearest member of etcd, or without looking names up. If that attempt commits, its
// guards have shown that it was right. If it is refused, nothing vouches for the
// refusal, and a careful attempt follows. docs/performance.md says what this earns.

// needsCarefulAttempt reports whether a hasty attempt has certainly written nothing,
// for a reason that may be its haste.
func needsCarefulAttempt(err error) bool {
	mayHaveCommitted := err == nil || trace.IsConnectionProblem(err) || errors.Is(err, backend.ErrFull)
	return !mayHaveCommitted && !errors.Is(err, services.ErrRepeated)
}

// nearestFirst runs an attempt that reads and then commits, guarded on what it read.
// It reads from the nearest member first, which spares a round of the quorum.
func nearestFirst[T any](ctx context.Context, attempt func(...backend.ReadOption) (T, error)) (T, error) {
	result, err := attempt(backend.Nearest())
	if !needsCarefulAttempt(err) {
		return result, trace.Wrap(err)
	}
	return backend.RetryValue(ctx, func() (T, error) { return attempt() })
}
