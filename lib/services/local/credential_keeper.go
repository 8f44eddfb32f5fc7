package local

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/util/closed"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// credentialKeeper is the [services.CredentialKeeper] of one term.
type credentialKeeper struct {
	*PluginStaticCredentialsService
}

func (k credentialKeeper) InspectCredentials(
	ctx context.Context, plugin *services.StoredPlugin,
) ([]types.CredentialInfo, error) {
	entry, err := entryOf(plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	credentials, err := k.backend.credentialsUnder(ctx, entry.Label, entry.Credentials)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	destination, unknownType := k.backend.destinationOf(entry)

	infos := make([]types.CredentialInfo, len(credentials))
	secrets := make([]types.Credential, len(credentials))
	for i, c := range slices.Backward(credentials) {
		infos[i] = c.CredentialInfo
		infos[i].TwinOf = ""
		if c.Damaged || unknownType != nil {
			continue // Opening it will tell of the type.
		}
		secrets[i], err = k.backend.decrypt(ctx, c, destination)
		if isUnreadableOrGone(err) {
			infos[i].Damaged = !trace.IsNotFound(err)
			continue
		}
		if err != nil {
			return nil, trace.Wrap(err)
		}
		for older := i + 1; older < len(credentials); older++ {
			if lineup.SameSecret(secrets[i], secrets[older]) {
				infos[i].TwinOf = infos[older].Metadata.Name
			}
		}
	}
	return infos, nil
}

func (k credentialKeeper) OpenCredential(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, name, purpose string,
) (services.CredentialHandle, error) {
	entry, err := entryOf(plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if err := k.checkOwned(ctx, entry, name); err != nil {
		return nil, trace.Wrap(err)
	}
	destination, err := k.backend.recordUse(ctx, by, entry, name, purpose)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	key := layout.CredentialsOf(entry.Label) + name
	return &credentialHandle{etcd: k.backend.etcd, key: key, destination: destination}, nil
}

func (k credentialKeeper) checkOwned(ctx context.Context, plugin pluginEntry, name string) error {
	if slices.Contains(plugin.Credentials, name) {
		return nil
	}
	// It may have been added since the plugin was read.
	raw, err := k.backend.etcd.Get(ctx, layout.CredentialsOf(plugin.Label)+name)
	if err != nil || raw.Exists() {
		return trace.Wrap(err)
	}
	return trace.NotFound("plugin %q has no credential %q", plugin.name, name)
}

func (k credentialKeeper) OpenOAuthTokens(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, purpose string,
) (services.OAuthHandle, error) {
	entry, err := entryOf(plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	destination, err := k.backend.recordUse(ctx, by, entry, entry.name, purpose)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return &oauthHandle{etcd: k.backend.etcd.Unfenced(), place: tokensOf(entry, destination)}, nil
}

// recordUse stores the event that covers a handle, and returns the plugin's destination.
func (b *Backend) recordUse(
	ctx context.Context, by services.Actor, plugin pluginEntry, name, purpose string,
) (string, error) {
	if err := b.checkActor(by); err != nil {
		return "", trace.Wrap(err)
	}
	destination, err := b.destinationOf(plugin)
	if err != nil {
		return "", trace.Wrap(err)
	}
	read := b.event(by, events.CredentialsRead, plugin, name, purpose)
	err = b.etcd.Begin().CommitInGroup(ctx, backend.Trail{Events: []types.Event{read}})
	return destination, trace.Wrap(err)
}

func (k credentialKeeper) RecordRetries(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, retries services.Retries,
) error {
	entry, err := entryOf(plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	since := retries.Since.Format(time.RFC3339)
	message := fmt.Sprintf("to try again after a failure at %s (tries: %d)", since, retries.Count)
	read := k.backend.event(by, events.CredentialsRead, entry, cmp.Or(retries.Credential, entry.name), message)
	read.Details = map[string]string{"count": strconv.Itoa(retries.Count), "since": since}
	return trace.Wrap(k.backend.etcd.Begin().CommitInGroup(ctx, backend.Trail{Events: []types.Event{read}}))
}

func (k credentialKeeper) RetireCredentials(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, names []string, reason string,
) error {
	entry, err := entryOf(plugin)
	if err != nil || len(names) == 0 {
		return trace.Wrap(err)
	}
	for _, name := range names {
		if !slices.Contains(entry.Credentials, name) {
			return trace.CompareFailed("plugin %q had no credential %q when it was read", entry.name, name)
		}
	}
	return trace.Wrap(k.remove(ctx, by, entry, types.WriteResult{Removed: names}, reason))
}

// credentialHandle is the [services.CredentialHandle].
type credentialHandle struct {
	closed.Marker
	etcd        *backend.Backend
	key         string
	destination string
}

func (h *credentialHandle) Read(ctx context.Context) (types.Credential, error) {
	plain, err := h.etcd.GetSealed(ctx, h.key, h.destination)
	if err != nil {
		return types.Credential{}, trace.Wrap(err)
	}
	return decodeSecret(plain)
}
