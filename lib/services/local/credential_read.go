package local

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/audit"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/util/closed"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// credentialReader is the [services.CredentialReader].
type credentialReader struct {
	closed.Marker
	backend *Backend
	// A confined reader reveals the secrets of owner alone.
	confined bool
	owner    *services.StoredPlugin
}

// OwnedBy returns a reader that refuses all secrets but those of plugin, for the
// destination in its settings.
func (r credentialReader) OwnedBy(plugin *services.StoredPlugin) services.CredentialReader {
	return credentialReader{backend: r.backend, confined: true, owner: plugin}
}

// ReadOwn returns the secret of a plugin's credential for the server's own use, once
// the read is in the audit log.
func (r credentialReader) ReadOwn(
	ctx context.Context, plugin *services.StoredPlugin, name, purpose string,
) (types.Credential, error) {
	keeper := credentialKeeper{NewPluginStaticCredentialsService(r.backend)}
	handle, err := keeper.OpenCredential(ctx, services.Actor{User: audit.SystemUser}, plugin, name, purpose)
	if err != nil {
		return types.Credential{}, trace.Wrap(err)
	}
	return handle.Read(ctx)
}

// GetPluginStaticCredentials returns the credential called name, once the read is in the audit log.
func (r credentialReader) GetPluginStaticCredentials(
	ctx context.Context, by services.Actor, name string,
) (types.PluginStaticCredentials, error) {
	return nearestFirst(ctx, func(opts ...backend.ReadOption) (types.PluginStaticCredentials, error) {
		c, err := r.backend.credentialByName(ctx, name, opts...)
		if err != nil {
			return types.PluginStaticCredentials{}, trace.Wrap(err)
		}
		revealed, err := r.reveal(ctx, by, []*credentialEntry{c})
		if err != nil {
			return types.PluginStaticCredentials{}, trace.Wrap(err)
		}
		return revealed[0], nil
	})
}

// GetPluginStaticCredentialsByLabels returns the credentials that carry all of
// labels, each plugin's newest first, once the reads are in the audit log. With
// [types.PluginLabel] among them, as in a plugin's selector, that is one range read.
func (r credentialReader) GetPluginStaticCredentialsByLabels(
	ctx context.Context, by services.Actor, labels map[string]string,
) ([]types.PluginStaticCredentials, error) {
	return backend.RetryValue(ctx, func() ([]types.PluginStaticCredentials, error) {
		matches, err := r.backend.credentialsByLabels(ctx, labels)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		return r.reveal(ctx, by, matches)
	})
}

// reveal decrypts credentials and records the reads. It is stale if one of them
// has changed or gone since it was read, so no secret leaves after its deletion.
func (r credentialReader) reveal(
	ctx context.Context, by services.Actor, credentials []*credentialEntry,
) ([]types.PluginStaticCredentials, error) {
	if err := r.backend.checkActor(by); err != nil {
		return nil, trace.Wrap(err)
	}
	revealed := make([]types.PluginStaticCredentials, 0, len(credentials))
	if len(credentials) == 0 {
		return revealed, nil
	}

	t := r.backend.etcd.Begin()
	var trail backend.Trail
	for _, c := range credentials {
		secret, err := r.open(ctx, c)
		if errors.Is(err, services.ErrUnreadable) {
			if len(revealed) > 0 {
				continue // An old credential's damage must not cost the newest.
			}
			return nil, trace.Errorf(
				"credential %q does not decrypt: its record was damaged or moved; delete it", c.Metadata.Name)
		}
		if err != nil {
			return nil, trace.Wrap(err)
		}
		spec := types.PluginStaticCredentialsSpec{Credentials: secret}
		revealed = append(revealed, types.PluginStaticCredentials{Metadata: c.Metadata, Spec: spec})
		t.IfUnchanged(c.raw.Key, c.raw.Modified)
		trail.Events = append(trail.Events, r.readEvent(by, c))
	}
	if err := t.CommitInGroup(ctx, trail); err != nil {
		return nil, trace.Wrap(err)
	}
	return revealed, nil
}

func (r credentialReader) open(ctx context.Context, c *credentialEntry) (types.Credential, error) {
	destination, err := r.allowedDestination(c)
	if err != nil {
		return types.Credential{}, trace.Wrap(err)
	}
	secret, err := r.backend.decrypt(ctx, c, destination)
	if trace.IsNotFound(err) {
		return types.Credential{}, services.ErrStale // It was deleted after it was read.
	}
	return secret, trace.Wrap(err)
}

// allowedDestination returns the destination for which this reader may open c.
func (r credentialReader) allowedDestination(c *credentialEntry) (string, error) {
	if !r.confined {
		return c.claimedDestination(), nil
	}
	owner, err := entryOf(r.owner)
	if err != nil {
		return "", trace.Wrap(err)
	}
	if c.Metadata.Labels[types.PluginLabel] != owner.Label {
		return "", credentialNotFound(c.Metadata.Name)
	}
	return r.backend.destinationOf(owner)
}

func (r credentialReader) readEvent(by services.Actor, c *credentialEntry) types.Event {
	return by.Stamp(types.Event{
		Type:       events.CredentialsRead,
		Name:       c.Metadata.Name,
		Plugin:     c.Plugin,
		PluginType: c.pluginType(),
		Success:    true,
	}, r.backend.etcd.Clock.Now())
}
