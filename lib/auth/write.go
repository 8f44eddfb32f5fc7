package auth

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// writeAttempt reads, decides and commits, in the name of by.
type writeAttempt func(ctx context.Context, by services.Actor) (types.WriteResult, error)

// write carries a request out once, however often it is sent. It repeats attempt
// for as long as that is stale. subject names the operation.
//
// If the request was carried out before and its reply was lost, attempt is refused
// or finds nothing to do, as its own first run is in the way. write then returns
// that run's result.
func (s *Server) write(ctx context.Context, by actor, subject string, attempt writeAttempt) (types.WriteResult, error) {
	ctx, err := s.whilePersonStays(ctx, by)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	author := by.requesting(subject)
	result, err := backend.RetryValue(ctx, func() (types.WriteResult, error) { return attempt(ctx, author) })
	if err != nil && ctx.Err() != nil {
		return types.WriteResult{}, trace.Wrap(ctx.Err())
	}
	if lapsed, ok := errors.AsType[*backend.LapsedError](err); ok {
		denial := types.Event{Type: events.AccessDenied, Name: subject, Message: lapsed.Refusal}
		s.recordDenial(ctx, sourceOf(author), by, denial)
		return types.WriteResult{}, trace.Wrap(err)
	}
	s.recordIfOutOfScope(ctx, by, subject, err)
	if author.RequestID == "" || !mayBeInItsOwnWay(by, result, err) {
		return result, trace.Wrap(err)
	}
	earlier, lookupErr := s.earlierResult(ctx, by, author.RequestID, err)
	if lookupErr != nil {
		return types.WriteResult{}, trace.Wrap(lookupErr)
	}
	if earlier != nil {
		return *earlier, nil
	}
	return result, trace.Wrap(err)
}

// whilePersonStays keeps a write from committing once the person for whom it is made
// has been removed, reset or given another role.
// A host may name people who have no account here.
func (s *Server) whilePersonStays(ctx context.Context, by actor) (context.Context, error) {
	hasWarrant := by.login != nil
	if by.person == "" || hasWarrant {
		return ctx, nil
	}
	user, err := s.users.Get(ctx, by.person)
	if trace.IsNotFound(err) {
		return ctx, nil
	}
	if err != nil {
		return ctx, trace.Wrap(err)
	}
	return backend.WithWarrant(ctx, user.Warrant()), nil
}

// mayBeInItsOwnWay reports whether an earlier run of the same request could explain an outcome.
func mayBeInItsOwnWay(by actor, result types.WriteResult, err error) bool {
	if err == nil {
		return by.retry && !result.Changed()
	}
	// After a connection problem nothing is known, and the client sends the request again.
	return !trace.IsConnectionProblem(err)
}

// earlierResult returns the result of an earlier run of a request that has just
// written nothing, or nil if there was none.
func (s *Server) earlierResult(
	ctx context.Context, by actor, requestID string, refusal error,
) (*types.WriteResult, error) {
	if by.retry && !errors.Is(refusal, services.ErrRepeated) {
		// The first attempt may still be on its way, and must not undo this answer.
		return s.store.Backend.Bar(ctx, requestID)
	}
	receipt, err := s.store.Backend.Receipt(ctx, requestID)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if receipt.Barred {
		return nil, wire.ErrBarred
	}
	return receipt.Result, nil
}

// remove is [Server.write] for a deletion, which has no result.
func (s *Server) remove(ctx context.Context, by actor, subject string, attempt func(by services.Actor) error) error {
	// A deletion that succeeds has always changed something.
	changed := types.WriteResult{Removed: []string{subject}}
	_, err := s.write(ctx, by, subject, func(_ context.Context, by services.Actor) (types.WriteResult, error) {
		return changed, attempt(by)
	})
	return trace.Wrap(err)
}
