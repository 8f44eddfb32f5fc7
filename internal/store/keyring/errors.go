package keyring

import (
	"errors"
	"fmt"

	"github.com/gravitational/trace"
)

// ErrWrongRootKey means that no given root key opens the data.
var ErrWrongRootKey = errors.New("the root key does not open this data")

// MismatchError is [ErrWrongRootKey] from a root key that knows why.
type MismatchError struct {
	// Why calls the data "it".
	Why string
}

func (e *MismatchError) Error() string { return ErrWrongRootKey.Error() + ": " + e.Why }

func (e *MismatchError) Unwrap() error { return ErrWrongRootKey }

// OutageError means that a root key could not be used, and says nothing of whether it is the right one.
type OutageError struct{ Message string }

func (e *OutageError) Error() string { return e.Message }

// Unwrap makes it a connection problem, after which a client tries another server.
func (e *OutageError) Unwrap() error { return &trace.ConnectionProblemError{Message: e.Message} }

// IsOutage reports whether err is an [*OutageError].
func IsOutage(err error) bool {
	_, ok := errors.AsType[*OutageError](err)
	return ok
}

// asOutage is nil unless a root key's error is a connection problem, as a host's may be too.
func asOutage(err error) error {
	switch {
	case IsOutage(err):
		return err
	case trace.IsConnectionProblem(err):
		return &OutageError{Message: "the root key is unavailable: " + trace.UserMessage(err)}
	}
	return nil
}

// wrongRootKey keeps the cause, which from a host's root key may yet be an outage.
func wrongRootKey(cause error) error {
	if cause == nil {
		return ErrWrongRootKey
	}
	if errors.Is(cause, ErrWrongRootKey) {
		return cause
	}
	return fmt.Errorf("%w (%s)", ErrWrongRootKey, cause.Error())
}
