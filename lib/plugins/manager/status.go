package manager

import (
	"context"
	"fmt"
	"reflect"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// verdict is nil while the first answer on a credential is awaited. The status
// then stays as it is, so that a rotation or a restart makes no noise.
func (s *supervisor) verdict(wanted *types.CredentialInfo) *verdict {
	v := s.view
	if v.obstacle != nil {
		return v.obstacle
	}
	newest := &v.matches[0]
	rejected := s.rejections[v.job(newest)].cause
	switch {
	case wanted == nil && v.plugin.Credentials.OAuth:
		return &verdict{types.StatusUnauthorized, rejected.Message + " Connect the plugin again."}
	case wanted == nil:
		return &verdict{types.StatusUnauthorized, fmt.Sprintf("No credential works; the newest is %s. %s", newest.Metadata.Name, advice(rejected))}
	case s.failure != nil && s.delayed == v.job(wanted):
		if s.failure.Reason == types.VendorUnreachable {
			return &verdict{types.StatusUnreachable, advice(s.failure)}
		}
		return &verdict{types.StatusError, advice(s.failure)}
	case s.active == nil || s.active.checked.IsZero():
		return nil
	case wanted != newest:
		return &verdict{types.StatusDegraded, fmt.Sprintf("Running on %s instead of %s. %s Add a credential that works, or delete %[2]s.",
			wanted.Metadata.Name, newest.Metadata.Name, rejected.Message)}
	}
	return &verdict{code: types.StatusRunning}
}

func advice(failure *types.VendorError) string {
	return strings.TrimSpace(failure.Message + " " + failure.Hint)
}

// publish stores the status if it has changed, with the events that go with the change.
func (s *supervisor) publish(ctx context.Context, wanted *types.CredentialInfo) error {
	plugin, verdict := s.view.plugin, s.verdict(wanted)
	if verdict == nil || plugin.Damaged {
		return nil
	}
	old := plugin.Status
	status := types.PluginStatus{
		Code: verdict.code, Message: verdict.message, Since: old.Since, LastSync: s.lastSync,
	}
	if len(s.inventory) > 0 {
		status.Inventory = s.inventory
	}
	if len(s.view.matches) > 0 {
		status.NewestCredential = s.view.matches[0].Metadata.Name
	}
	if wanted != nil {
		status.Credential, status.CredentialCreated, status.CredentialExpires = wanted.Metadata.Name, wanted.Created, wanted.Metadata.Expires
	}

	var trail local.Trail
	otherFallback := status.Code == types.StatusDegraded && (status.Credential != old.Credential || status.NewestCredential != old.NewestCredential)
	if status.Code != old.Code {
		status.Since = s.Clock.Now().UTC()
	}
	if status.Code != old.Code || otherFallback {
		trail.Events = append(trail.Events, s.statusEvent(status))
	}
	progress := s.countWork(plugin.Progress, status.Code)
	trail.Events = append(trail.Events, s.warnOfExpiry(wanted, &status, &progress)...)
	if reflect.DeepEqual(status, old) && reflect.DeepEqual(progress, plugin.Progress) {
		return nil
	}

	if err := s.Store.SetStatus(ctx, plugin, status, progress, trail); err != nil {
		return trace.Wrap(err)
	}
	// Attempts keep the view that they started with, so this one is replaced, not changed.
	updated, view := *plugin, *s.view
	updated.Status, updated.Progress, view.plugin = status, progress, &updated
	s.view = &view
	if status.Code != old.Code && (status.Code != types.StatusRunning || old.Code != types.StatusStarting) {
		s.Log.WithField("plugin", s.name).WithField("status", status.Code).Info(strings.TrimSpace("The plugin's status changed. " + status.Message))
	}
	return nil
}

func (s *supervisor) statusEvent(status types.PluginStatus) types.Event {
	details := map[string]string{"status": string(status.Code)}
	if status.Credential != "" {
		details["credential"] = status.Credential
	}
	if status.NewestCredential != status.Credential {
		details["rejected"] = status.NewestCredential
	}
	return s.event(s.view.plugin, types.Event{
		Type: events.PluginStatus, Success: status.Code == types.StatusRunning, Message: status.Message, Details: details,
	})
}
