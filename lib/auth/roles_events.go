package auth

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// SearchEvents returns a page of audit events, newest first.
func (a *ServerWithRoles) SearchEvents(ctx context.Context, query types.EventQuery) ([]types.Event, string, error) {
	if err := a.authorize(ctx, readState, ""); err != nil {
		return nil, "", trace.Wrap(err)
	}
	return a.server.searchEvents(ctx, a.caller.Scope, query)
}

// FollowEvents calls handle for every event after the given one, in order, until ctx ends or
// something fails. To resume, call it with the last sequence number handled.
func (a *ServerWithRoles) FollowEvents(ctx context.Context, after int64, handle func(types.Event) error) error {
	if err := a.authorize(ctx, readState, ""); err != nil {
		return trace.Wrap(err)
	}
	return a.server.followEvents(ctx, a.caller.Scope, after, handle)
}

// VerifyEvents seals what it can, and checks the audit log against its digests.
func (a *ServerWithRoles) VerifyEvents(ctx context.Context, head string) (types.AuditReport, error) {
	if err := a.authorize(ctx, verifyLog, ""); err != nil {
		return types.AuditReport{}, trace.Wrap(err)
	}
	return a.server.verifyEvents(ctx, head)
}
