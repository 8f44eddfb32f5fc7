package backend

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/gravitational/trace"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// etcd lives in real time, so these waits do not use the injected clock.
const (
	callTimeout = 10 * time.Second
	retryPause  = 250 * time.Millisecond
)

// ErrFull means that etcd is at its quota. The one write that crosses it may
// have been applied all the same, which its receipt then shows.
var ErrFull = &trace.LimitExceededError{
	Message: "the store is full: etcd is at its quota and refuses writes",
}

// diskFullError is [ErrFull] with another cause, which only an embedded etcd can tell.
type diskFullError struct{ message string }

func (e *diskFullError) Error() string { return e.message }

func (e *diskFullError) Unwrap() error { return ErrFull }

// call makes one call, within a time limit.
func call(ctx context.Context, client *clientv3.Client, op clientv3.Op) (clientv3.OpResponse, error) {
	limited, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	reply, err := client.Do(limited, op)
	return reply, etcdError(ctx, err)
}

// etcdError gives an error of etcd its trace kind, and words that an operator can act on.
func etcdError(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	known := rpctypes.Error(err)
	switch {
	case ctx.Err() != nil:
		return trace.Wrap(ctx.Err())
	case errors.Is(known, rpctypes.ErrNoSpace):
		return trace.Wrap(ErrFull)
	case errors.Is(err, syscall.ENOSPC):
		return trace.Wrap(&diskFullError{message: err.Error()})
	case errors.Is(known, rpctypes.ErrTooManyOps), errors.Is(known, rpctypes.ErrRequestTooLarge):
		return trace.LimitExceeded(
			"the change is too large for one etcd transaction; make it in smaller steps")
	case errors.Is(known, rpctypes.ErrCompacted):
		return trace.CompareFailed("etcd was compacted during a long read; try again")
	}
	return trace.ConnectionProblem(nil, "etcd is unavailable: %v", err)
}

// Pause waits a moment before etcd is tried again, or until ctx ends.
func Pause(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-time.After(retryPause):
	}
}
