package local

import (
	"context"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/util/closed"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

type statusRecord struct {
	Label    string         `json:"label"`
	Type     string         `json:"type"`
	Status   statusFields   `json:"status"`
	Progress progressFields `json:"progress,omitzero"`
}

type statusFields struct {
	Code              types.StatusCode `json:"code"`
	Message           string           `json:"message,omitempty"`
	Since             time.Time        `json:"since,omitzero"`
	Credential        string           `json:"credential,omitempty"`
	CredentialCreated time.Time        `json:"credential_created,omitzero"`
	CredentialExpires time.Time        `json:"credential_expires,omitzero"`
	NewestCredential  string           `json:"newest_credential,omitempty"`
	Warning           string           `json:"warning,omitempty"`
	LastSync          time.Time        `json:"last_sync,omitzero"`
	Inventory         map[string]int64 `json:"inventory,omitempty"`

	HeldDeletions []types.HeldDeletion `json:"held_deletions,omitempty"`
	Backlog       int64                `json:"backlog,omitempty"`
	GivenUp       int64                `json:"given_up,omitempty"`
	EventsLost    time.Time            `json:"events_lost,omitzero"`

	Rotation types.RotationStatus `json:"rotation,omitzero"`
	RetireAt time.Time            `json:"retire_at,omitzero"`
	Restart  int64                `json:"restart,omitempty"`
}

type progressFields struct {
	Proving      int64         `json:"proving,omitempty"`
	Worked       time.Duration `json:"worked,omitempty"`
	Warned       map[int64]int `json:"warned,omitempty"`
	FailedAtWork bool          `json:"failed_at_work,omitempty"`
	TroubleSince time.Time     `json:"trouble_since,omitzero"`
	IncidentOpen bool          `json:"incident_open,omitempty"`
	PagesFail    bool          `json:"pages_fail,omitempty"`
	Overdue      int64         `json:"overdue,omitempty"`
	Registered   int64         `json:"registered,omitempty"`
}

// pluginState is the [services.PluginState] of one term.
type pluginState struct {
	closed.Marker
	store *store.Store
	etcd  *backend.Backend
}

// beginFor starts a write that is stale once the plugin is deleted. The revision
// that created its key is as unique as its label, and etcd can compare that.
func (s pluginState) beginFor(plugin *origin) *backend.Txn {
	t := s.etcd.Begin()
	t.IfAlive(plugin.raw)
	return t
}

// stateEvents are the events that a leader writes itself. Those that say that a
// record was changed or read come from storage alone.
var stateEvents = []string{
	events.PluginStatus, events.CredentialsExpiring, events.CredentialsOverdue,
	events.IncidentOpen, events.IncidentClose,
	events.DeliveryDropped, events.DeliveryLost,
	events.InventoryHold, events.InventoryDelete,
}

func commitState(ctx context.Context, t *backend.Txn, plugin *origin, reports []types.Event) error {
	if err := checkReports(reports, plugin.name, stateEvents); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(t.CommitInGroup(ctx, backend.Trail{Events: reports}))
}

func checkReports(reports []types.Event, plugin string, allowed []string) error {
	for _, event := range reports {
		if event.Plugin != plugin || !slices.Contains(allowed, event.Type) {
			return trace.BadParameter("this %s event does not report on the state of plugin %q", event.Type, plugin)
		}
	}
	return nil
}

func (s pluginState) SetStatus(ctx context.Context, plugin *services.StoredPlugin, update services.StatusUpdate) error {
	from, err := originOf(plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	t := s.beginFor(from)
	t.Put(layout.Statuses+from.name, backend.Encode(statusRecord{
		Label:    from.label,
		Type:     from.pluginType,
		Status:   statusFields(update.Status),
		Progress: progressFields(update.Progress),
	}))
	return trace.Wrap(commitState(ctx, t, from, update.Events))
}
