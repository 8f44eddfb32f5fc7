package local

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// marksRecord is the stored form of [services.RotationMarks].
type marksRecord struct {
	Request  requestRecord `json:"request,omitzero"`
	HasState bool          `json:"has_state,omitempty"`
	Made     []string      `json:"made,omitempty"`
	Revoking []string      `json:"revoking,omitempty"`
}

type requestRecord struct {
	ID       string               `json:"id"`
	Action   types.RotationAction `json:"action"`
	Overlap  time.Duration        `json:"overlap,omitempty"`
	Timeline string               `json:"timeline"`
}

func (r marksRecord) marks() services.RotationMarks {
	return services.RotationMarks{
		Request:  services.StoredRequest(r.Request),
		HasState: r.HasState,
		Made:     r.Made,
		Revoking: r.Revoking,
	}
}

// SteerRotation stores a request for the manager in the plugin's record, which that
// watches. It is no edit. The request replaces one that has not been taken up.
func (s *PluginsService) SteerRotation(
	ctx context.Context, by services.Actor, req types.RotationRequest,
) (types.WriteResult, error) {
	if err := s.backend.checkActor(by); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if err := req.Check(); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return backend.RetryValue(ctx, func() (types.WriteResult, error) { return s.steerRotation(ctx, by, req) })
}

func (s *PluginsService) steerRotation(
	ctx context.Context, by services.Actor, req types.RotationRequest,
) (types.WriteResult, error) {
	plugin, err := s.backend.readPlugin(ctx, req.Plugin)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if err := plugin.checkScope(by); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if plugin.damaged || plugin.OAuth {
		return types.WriteResult{}, trace.BadParameter("plugin %q has no static credential to rotate", req.Plugin)
	}
	timeline, err := s.backend.store.Timeline(ctx)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	request := requestRecord{ID: newRevision(), Action: req.Action, Overlap: req.Overlap, Timeline: timeline}
	plugin.Rotating.Request = request

	message := string(req.Action)
	if req.Overlap != 0 {
		message += ", with an overlap of " + text.Days(req.Overlap)
	}
	event := s.backend.event(by, events.RotationRequest, plugin, plugin.name, message)
	event.Details = map[string]string{"action": string(req.Action), "request": request.ID}
	result := types.WriteResult{Plugin: plugin.name, Revision: plugin.Revision, RotationRequest: request.ID}

	t := s.backend.etcd.Begin()
	putPlugin(t, plugin)
	trail := backend.Trail{Events: []types.Event{event}, RequestID: by.RequestID, Result: result}
	if err := t.Commit(ctx, trail); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return result, nil
}
