package local

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

var actionEvents = map[types.PluginAction]string{
	types.PluginPause:  events.PluginPause,
	types.PluginResume: events.PluginResume,
	types.PluginSync:   events.PluginSync,
}

// ControlPlugin stores a request for the manager in the plugin's record, which that
// watches. It is no edit. Pausing a paused plugin changes nothing, nor does resuming another.
func (s *PluginsService) ControlPlugin(
	ctx context.Context, by services.Actor, name string, action types.PluginAction,
) (types.WriteResult, error) {
	if err := s.backend.checkActor(by); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if actionEvents[action] == "" {
		return types.WriteResult{}, types.BadField("action",
			"must be %s, %s or %s", types.PluginPause, types.PluginResume, types.PluginSync)
	}
	return backend.RetryValue(ctx, func() (types.WriteResult, error) { return s.control(ctx, by, name, action) })
}

func (s *PluginsService) control(
	ctx context.Context, by services.Actor, name string, action types.PluginAction,
) (types.WriteResult, error) {
	plugin, err := s.backend.readPlugin(ctx, name)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if err := cmp.Or(plugin.checkScope(by), draft.RequireIntact(plugin.stored())); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}

	result := types.WriteResult{Plugin: name, Revision: plugin.Revision}
	if action != types.PluginSync {
		pause := action == types.PluginPause
		if plugin.Paused == pause {
			return result, nil
		}
		plugin.Paused = pause
	}
	result.Action = action
	if action != types.PluginPause {
		plugin.Restart++
		result.Restart = plugin.Restart
	}

	t := s.backend.etcd.Begin()
	putPlugin(t, plugin)
	event := s.backend.event(by, actionEvents[action], plugin, name, "")
	trail := backend.Trail{Events: []types.Event{event}, RequestID: by.RequestID, Result: result}
	if err := t.Commit(ctx, trail); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return result, nil
}

// RequestRestart has the manager start a plugin afresh. The manager records the read that this causes.
func (s *PluginsService) RequestRestart(ctx context.Context, plugin *services.StoredPlugin) error {
	return backend.Retry(ctx, func() error {
		now, err := s.backend.readAgain(ctx, plugin)
		if err != nil {
			return trace.Wrap(err)
		}
		now.Restart++
		t := s.backend.etcd.Begin()
		putPlugin(t, now)
		return trace.Wrap(t.Commit(ctx, backend.Trail{}))
	})
}

// readAgain does not take another plugin of the same name for the one that was read.
func (b *Backend) readAgain(ctx context.Context, plugin *services.StoredPlugin) (pluginEntry, error) {
	from, err := originOf(plugin)
	if err != nil {
		return pluginEntry{}, trace.Wrap(err)
	}
	now, err := b.readPlugin(ctx, from.name)
	if err == nil && (now.damaged || now.Label != from.label) {
		return pluginEntry{}, pluginNotFound(from.name)
	}
	return now, trace.Wrap(err)
}

// RecordChecks stores which of a plugin's credentials the vendor has just rejected, and
// which it has accepted. Any other answer leaves a credential's mark as it is.
func (s *PluginStaticCredentialsService) RecordChecks(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, checks []types.CredentialCheck,
) error {
	checked, err := entryOf(plugin)
	if err = cmp.Or(err, s.backend.checkActor(by)); err != nil {
		return trace.Wrap(err)
	}
	return backend.Retry(ctx, func() error {
		records, err := s.backend.etcd.GetSpan(ctx, backend.Within(layout.CredentialsOf(checked.Label)))
		if err != nil {
			return trace.Wrap(err)
		}
		t := s.backend.etcd.Begin()
		for _, raw := range records {
			s.markRejection(t, checked, raw, checks)
		}
		event := s.backend.checkEvent(by, checked, checks)
		return trace.Wrap(t.Commit(ctx, backend.Trail{Events: []types.Event{event}}))
	})
}

func (s *PluginStaticCredentialsService) markRejection(
	t *backend.Txn, checked pluginEntry, raw backend.Record, checks []types.CredentialCheck,
) {
	name := raw.Name(layout.CredentialsOf(checked.Label))
	i := slices.IndexFunc(checks, func(check types.CredentialCheck) bool { return check.Credential == name })
	record, ok := backend.Decode[credentialRecord](raw)
	wasThere := record.Sequence <= checked.Sequence // Its name may have been used again.
	if i < 0 || !ok || !wasThere {
		return
	}
	switch isMarked := !record.Rejected.IsZero(); {
	case checks[i].Works() && isMarked:
		record.Rejected = time.Time{}
	case checks[i].Reason == types.VendorRejected:
		record.Rejected = s.backend.etcd.Clock.Now().UTC()
	default:
		return
	}
	t.IfUnchanged(raw.Key, raw.Modified)
	t.Put(raw.Key, backend.Encode(record))
}

func (b *Backend) checkEvent(by services.Actor, plugin pluginEntry, checks []types.CredentialCheck) types.Event {
	outcomes := make([]string, len(checks))
	allWork := true
	for i, check := range checks {
		name := cmp.Or(check.Credential, "OAuth")
		outcomes[i] = name + " works"
		if !check.Works() {
			outcomes[i] = fmt.Sprintf("%s fails (%s)", name, check.Reason)
			allWork = false
		}
	}
	return by.Stamp(types.Event{
		Type:       events.PluginCheck,
		Name:       plugin.name,
		Plugin:     plugin.name,
		PluginType: plugin.Type,
		Success:    allWork,
		Message:    strings.Join(outcomes, ", "),
	}, b.etcd.Clock.Now())
}
