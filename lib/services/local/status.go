package local

import (
	"context"
	"strconv"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
)

// Progress is what the manager must remember of a plugin across restarts.
// Credentials are named by their sequence numbers, which are never used again.
type Progress struct {
	// Proving is the credential whose time at work is being counted: Worked,
	// plus the time since WorkingSince unless that is zero.
	Proving      int64         `json:"proving,omitempty"`
	Worked       time.Duration `json:"worked,omitempty"`
	WorkingSince time.Time     `json:"working_since,omitzero"`
	// Warned holds, for each credential, the days ahead of its last expiry warning.
	Warned map[int64]int `json:"warned,omitempty"`
}

// statusRecord has its own key, so that it never collides with an edit.
type statusRecord struct {
	Label    string       `json:"label"`
	Type     string       `json:"type"`
	Status   statusFields `json:"status"`
	Progress Progress     `json:"progress,omitzero"`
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
}

// SetStatus stores a plugin's status. Like every write on a plugin's behalf, it
// is stale once the plugin is deleted.
func (s *Store) SetStatus(ctx context.Context, plugin *Plugin, status types.PluginStatus, progress Progress, trail Trail) error {
	t := s.begin()
	t.ifAlive(plugin)
	t.put(statusDir+plugin.Metadata.Name, encode(statusRecord{
		Label: plugin.Label(), Type: plugin.Spec.Type, Status: statusFields(status), Progress: progress,
	}))
	return trace.Wrap(t.commitInGroup(ctx, trail))
}

// EachStatus calls visit once for each plugin, without decoding the plugins.
// Those that have no status yet are starting, and of no known type.
func (s *Store) EachStatus(ctx context.Context, visit func(pluginType string, status types.PluginStatus)) error {
	reply, err := s.do(ctx, s.opRange(within(pluginsDir), clientv3.WithCountOnly()))
	if err != nil {
		return trace.Wrap(err)
	}
	remaining := reply.Get().Count
	err = s.scan(ctx, within(statusDir), func(kv keyValue) error {
		if record, ok := decode[statusRecord](kv); ok {
			remaining--
			visit(record.Type, types.PluginStatus(record.Status))
		}
		return nil
	}, clientv3.WithRev(reply.Get().Header.Revision))
	if err != nil {
		return trace.Wrap(err)
	}
	for range remaining {
		visit("", types.PluginStatus{Code: types.StatusStarting})
	}
	return nil
}

// GetCursor returns the sequence number of the last event that a plugin dealt with.
func (s *Store) GetCursor(ctx context.Context, plugin *Plugin) (cursor int64, ok bool, err error) {
	kv, err := s.get(ctx, cursorsDir+plugin.Metadata.Name)
	cursor, ok = decode[int64](kv)
	return cursor, ok, trace.Wrap(err)
}

// SetCursor stores what [Store.GetCursor] returns.
func (s *Store) SetCursor(ctx context.Context, plugin *Plugin, cursor int64, trail Trail) error {
	t := s.begin()
	t.ifAlive(plugin)
	t.put(cursorsDir+plugin.Metadata.Name, strconv.FormatInt(cursor, 10))
	return trace.Wrap(t.commitInGroup(ctx, trail))
}
