package local

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
)

// Change is a write of one plugin and its credentials.
type Change struct {
	// Plugin is the plugin after the change.
	Plugin types.Plugin
	// Destination binds the secrets in Add and Tokens.
	Destination string
	// Add is in order of age. Each has a name.
	Add    []types.PluginStaticCredentials
	Remove []string
	// AddedBy and RetireAfter are noted on the added credentials.
	AddedBy     string
	RetireAfter time.Duration
	Tokens      *OAuthTokens
}

// CreatePlugin stores a plugin with its credentials. It is stale if any of the
// names is taken.
func (s *Store) CreatePlugin(ctx context.Context, change Change, trail Trail) error {
	return trace.Wrap(s.UpdatePlugin(ctx, &Plugin{}, change, trail))
}

// UpdatePlugin changes the plugin that was read as before. It is stale if the
// plugin has changed since, or if the name of an added credential is taken.
func (s *Store) UpdatePlugin(ctx context.Context, before *Plugin, change Change, trail Trail) error {
	name := change.Plugin.Metadata.Name
	record := newPluginRecord(change.Plugin)
	record.Sequence = before.Sequence
	record.Credentials = slices.DeleteFunc(slices.Clone(before.CredentialNames), func(name string) bool {
		return slices.Contains(change.Remove, name)
	})

	t := s.begin()
	t.ops = make([]clientv3.Op, 0, 2*len(change.Add)+2) // Each credential and its name, the plugin and the receipt.
	t.ifUnchanged(pluginsDir+name, before.modified)
	for _, added := range change.Add {
		record.Sequence++
		record.Credentials = append(record.Credentials, added.Metadata.Name)
		if !slices.Contains(change.Remove, added.Metadata.Name) {
			t.ifAbsent(credentialNamesDir + added.Metadata.Name)
		}
		if err := t.putCredential(change, added, record.Sequence); err != nil {
			return trace.Wrap(err)
		}
	}
	for _, removed := range change.Remove {
		// A name that is used again at once is overwritten: etcd lets a transaction touch a key once.
		if !slices.Contains(record.Credentials, removed) {
			t.delete(credentialsOf(record.Label) + removed)
			t.delete(credentialNamesDir + removed)
		}
	}
	if change.Tokens != nil {
		if err := t.putTokens(change.Plugin, change.Destination, *change.Tokens); err != nil {
			return trace.Wrap(err)
		}
	}
	t.put(pluginsDir+name, encode(record))
	return trace.Wrap(t.commitInGroup(ctx, trail))
}

// GetPlugin returns a plugin with its status.
func (s *Store) GetPlugin(ctx context.Context, name string) (*Plugin, error) {
	found, _, err := s.getAll(ctx, s.opGet(pluginsDir+name), s.opGet(statusDir+name))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if len(found[0]) == 0 {
		return nil, pluginNotFound(name)
	}
	return s.decodePlugin(found[0][0], first(found[1])), nil
}

// GetPluginSpec is [Store.GetPlugin] without the status, for those who write.
func (s *Store) GetPluginSpec(ctx context.Context, name string, freshness Freshness) (*Plugin, error) {
	kv, err := s.get(ctx, pluginsDir+name, freshness.options()...)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if kv == nil {
		return nil, pluginNotFound(name)
	}
	return s.decodePlugin(kv, nil), nil
}

func pluginNotFound(name string) error { return trace.NotFound("plugin %q does not exist", name) }

// ListPlugins returns a page of plugins with their statuses.
func (s *Store) ListPlugins(ctx context.Context, query types.PluginQuery) ([]types.Plugin, string, error) {
	search := strings.ToLower(strings.TrimSpace(query.Search))
	return listPage(ctx, s, pluginsDir, query.Page, search != "" || query.Status != "", func(kvs []keyValue) ([]*types.Plugin, error) {
		names := span{statusDir + s.rel(kvs[0], pluginsDir), statusDir + s.rel(kvs[len(kvs)-1], pluginsDir) + "\x00"}
		reply, err := s.do(ctx, s.opRange(names))
		if err != nil {
			return nil, trace.Wrap(err)
		}
		statuses := make(map[string]keyValue, len(kvs))
		for _, kv := range reply.Get().Kvs {
			statuses[s.rel(kv, statusDir)] = kv
		}
		plugins := make([]*types.Plugin, len(kvs))
		for i, kv := range kvs {
			name := s.rel(kv, pluginsDir)
			named := strings.Contains(strings.ToLower(name), search)
			if !named && !strings.Contains(strings.ToLower(string(kv.Value)), search) {
				continue // Cheaper than decoding.
			}
			p := s.decodePlugin(kv, statuses[name])
			if (named || strings.Contains(strings.ToLower(p.Spec.Type), search)) && (query.Status == "" || query.Status == p.Status.Code) {
				plugins[i] = &p.Plugin
			}
		}
		return plugins, nil
	})
}

// DeletePlugin deletes a plugin and all that it owns. trail is told the names
// of the credentials that go with it.
func (s *Store) DeletePlugin(ctx context.Context, plugin *Plugin, trail func(credentials []string) Trail) error {
	name, label, credentials := plugin.Metadata.Name, plugin.Label(), plugin.CredentialNames
	if plugin.Damaged {
		var err error
		if label, credentials, err = s.traceOwnership(ctx, name); err != nil {
			return trace.Wrap(err)
		}
	}
	t := s.begin()
	t.ifUnchanged(pluginsDir+name, plugin.modified)
	for _, dir := range []string{pluginsDir, statusDir, oauthDir, cursorsDir} {
		t.delete(dir + name)
	}
	t.deleteAll(within(credentialsOf(label)))
	t.deleteAll(within(inventoryOf(label)))
	for _, credential := range credentials {
		t.delete(credentialNamesDir + credential)
	}
	return trace.Wrap(t.commit(ctx, trail(credentials)))
}

// traceOwnership finds what a plugin owns without the help of its record.
func (s *Store) traceOwnership(ctx context.Context, name string) (label string, credentials []string, err error) {
	kv, err := s.get(ctx, statusDir+name)
	if err != nil {
		return "", nil, trace.Wrap(err)
	}
	status, _ := decode[statusRecord](kv)
	label = status.Label
	err = s.scan(ctx, within(credentialNamesDir), func(kv keyValue) error {
		if owner := decodeOwner(kv); owner.Plugin == name {
			label, credentials = owner.Label, append(credentials, s.rel(kv, credentialNamesDir))
		}
		return nil
	})
	return label, credentials, trace.Wrap(err)
}

// WatchPlugins calls listed with the names of all plugins, then changed for each
// write of a plugin or its credentials. Whenever the watch ends, as it does when
// etcd compacts past it, it starts over with a new list. It returns with ctx.
func (s *Store) WatchPlugins(ctx context.Context, listed func(names []string), changed func(name string)) {
	for ctx.Err() == nil {
		if err := s.watchPluginsOnce(ctx, listed, changed); err != nil && ctx.Err() == nil {
			s.Log.WithError(err).Warn("The watch on plugins ended; listing them again.")
		}
		pause(ctx)
	}
}

func (s *Store) watchPluginsOnce(ctx context.Context, listed func([]string), changed func(string)) error {
	revision, err := s.revision(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	var names []string
	err = s.scan(ctx, within(pluginsDir), func(kv keyValue) error {
		names = append(names, s.rel(kv, pluginsDir))
		return nil
	}, clientv3.WithKeysOnly(), clientv3.WithRev(revision))
	if err != nil {
		return trace.Wrap(err)
	}
	listed(names)

	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	for reply := range s.Client.Watch(ctx, s.Prefix+pluginsDir, clientv3.WithPrefix(), clientv3.WithRev(revision+1)) {
		if err := reply.Err(); err != nil {
			return trace.Wrap(err)
		}
		for _, event := range reply.Events {
			changed(s.rel(event.Kv, pluginsDir))
		}
	}
	return nil
}
