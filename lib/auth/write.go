package auth

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// receiptID is the request's ID in the store, or "" if the caller gave none. An
// ID from another caller, or for another operation, is another request.
func (a actor) receiptID(subject string) string {
	if a.requestID == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(a.Name + "\x00" + subject + "\x00" + a.requestID))
	return base64.RawURLEncoding.EncodeToString(sum[:15])
}

// write runs attempt until its guards hold. attempt reads, decides and commits
// with the request ID that it is given.
//
// If the request was carried out before and its reply was lost, attempt fails,
// as its own first run is in the way. write then returns that run's result.
func (s *Server) write(ctx context.Context, by actor, subject string, attempt func(requestID string) (types.WriteResult, error)) (types.WriteResult, error) {
	id := by.receiptID(subject)
	for {
		result, err := attempt(id)
		stale, wroteNothing := errors.Is(err, local.ErrStale), err != nil || (by.retry && !result.Changed())
		if ctx.Err() != nil && err != nil {
			return types.WriteResult{}, trace.Wrap(ctx.Err())
		}
		if id != "" && wroteNothing && !trace.IsConnectionProblem(err) {
			earlier, err := s.store.Settle(ctx, id, by.retry && !stale)
			switch {
			case errors.Is(err, local.ErrBarred):
				return types.WriteResult{}, trace.Wrap(wire.ErrBarred)
			case err != nil:
				return types.WriteResult{}, trace.Wrap(err)
			case earlier != nil:
				return *earlier, nil
			}
		}
		if !stale {
			return result, trace.Wrap(err)
		}
	}
}

// remove is [Server.write] for a deletion, which has no result.
func (s *Server) remove(ctx context.Context, by actor, subject string, attempt func(requestID string) error) error {
	_, err := s.write(ctx, by, subject, func(requestID string) (types.WriteResult, error) {
		return types.WriteResult{Removed: []string{subject}}, attempt(requestID)
	})
	return trace.Wrap(err)
}
