package backend

import (
	"context"
	"slices"

	"github.com/gravitational/trace"
)

// Warrant is the record that lets a caller act, such as that of an identity. A
// write for the caller commits only while the record is as it was, however long
// ago the call began.
type Warrant struct {
	Key, Value string
	// Refusal says what it means that the record has changed.
	Refusal string
}

// LapsedError refuses a write whose warrant has changed. It is an access denial.
type LapsedError struct{ Refusal string }

func (e *LapsedError) Error() string { return e.Refusal }

// Unwrap gives the error its trace kind.
func (e *LapsedError) Unwrap() error { return &trace.AccessDeniedError{Message: e.Refusal} }

type warrantsKey struct{}

// WithWarrant guards every write that is made with the returned context.
func WithWarrant(ctx context.Context, warrant Warrant) context.Context {
	return context.WithValue(ctx, warrantsKey{}, append(slices.Clip(warrantsOf(ctx)), warrant))
}

// WithoutWarrants is for recording what has happened, whatever has become of the caller.
func WithoutWarrants(ctx context.Context) context.Context {
	return context.WithValue(ctx, warrantsKey{}, []Warrant(nil))
}

func warrantsOf(ctx context.Context) []Warrant {
	warrants, _ := ctx.Value(warrantsKey{}).([]Warrant)
	return warrants
}

// checkWarrants fails with a [*LapsedError] if a guard on one of them would.
func (b *Backend) checkWarrants(ctx context.Context, warrants []Warrant) error {
	for _, warrant := range warrants {
		record, err := b.Get(ctx, warrant.Key)
		if err != nil {
			return trace.Wrap(err)
		}
		if string(record.Value) != warrant.Value {
			return trace.Wrap(&LapsedError{Refusal: warrant.Refusal})
		}
	}
	return nil
}
