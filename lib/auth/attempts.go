package auth

import (
	"cmp"
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// These events are for attempts that store nothing, and would otherwise leave no trace.

// recordGuess passes on the outcome of an attempt that has shown its caller that a
// secret is not a stored one. Even an error or a delay shows that. Unless the attempt
// has an event of its own it gets one, as many of them are someone guessing.
func (w *saving) recordGuess(
	ctx context.Context, by services.Actor, p *plan, result types.WriteResult, outcome error,
) (types.WriteResult, error) {
	if !w.leftNoEvent(result, outcome) {
		return result, trace.Wrap(outcome)
	}
	compared := types.Event{
		Type:       events.CredentialsCompare,
		Name:       w.name(),
		Plugin:     w.name(),
		PluginType: p.typ.Name,
	}
	if err := w.server.recordRepeatable(ctx, sourceOf(by), by, compared); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return result, trace.Wrap(outcome)
}

// leftNoEvent reports whether an attempt gave its final answer without writing.
func (w *saving) leftNoEvent(result types.WriteResult, err error) bool {
	if err != nil {
		return !errors.Is(err, services.ErrStale) && !errors.Is(err, services.ErrRepeated)
	}
	return w.req.Options.DryRun || !result.Changed()
}

// recordFailedCheck returns err, after recording it if it is the vendor's.
func (s *Server) recordFailedCheck(ctx context.Context, by services.Actor, plugin types.Plugin, err error) error {
	failure, ok := errors.AsType[*types.VendorError](err)
	if !ok {
		return trace.Wrap(err)
	}
	rejected := types.Event{
		Type:       events.CredentialsReject,
		Name:       plugin.Metadata.Name,
		Plugin:     plugin.Metadata.Name,
		PluginType: plugin.Spec.Type,
		Message:    failure.Message,
		Details:    map[string]string{"reason": string(failure.Reason)},
	}
	// Whoever learns that a secret is not the one in use must leave an event.
	return trace.Wrap(cmp.Or(s.recordRepeatable(ctx, sourceOf(by), by, rejected), err))
}

func (s *Server) recordProxysDenial(ctx context.Context, by actor, denial types.Denial) {
	plugin := text.Line(denial.Plugin)
	s.recordDenial(ctx, sourceOf(by.audited()), by, types.Event{
		Type:    events.AccessDenied,
		Name:    plugin,
		Plugin:  plugin,
		Message: "their role does not allow " + text.Line(denial.Action),
	})
}
