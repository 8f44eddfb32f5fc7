package backend

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/lib/services"
)

// Retry repeats attempt, which reads, decides and commits, while its guards fail.
func Retry(ctx context.Context, attempt func() error) error {
	for ctx.Err() == nil {
		if err := attempt(); !errors.Is(err, services.ErrStale) {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(ctx.Err())
}

// RetryValue is [Retry] for an attempt that has a result.
func RetryValue[T any](ctx context.Context, attempt func() (T, error)) (T, error) {
	var result T
	err := Retry(ctx, func() (err error) {
		result, err = attempt()
		return err
	})
	return result, trace.Wrap(err)
}
