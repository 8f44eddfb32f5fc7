package local

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/util/closed"
	"github.com/plugsafe/plugsafe/lib/services"
)

// rotationKeeper is the [services.RotationKeeper] of one term.
type rotationKeeper struct {
	closed.Marker
	backend *Backend
}

// rotationRead is a [services.Rotation] with what a write of it is guarded on.
type rotationRead struct {
	services.Rotation
	plugin      pluginEntry
	destination string
	history     *secretHistory
	state       backend.Record
}

// candidateOf is bound as OAuth tokens are, and for the same reasons.
func candidateOf(plugin pluginEntry, destination string) tokensPlace {
	return tokensPlace{key: layout.Candidates + plugin.name, binding: destination + "#" + plugin.Label}
}

func (k rotationKeeper) GetRotation(ctx context.Context, plugin *services.StoredPlugin) (services.Rotation, error) {
	from, err := entryOf(plugin)
	if err != nil {
		return services.Rotation{}, trace.Wrap(err)
	}
	read, err := k.backend.readRotation(ctx, from)
	if trace.IsNotFound(err) || (err == nil && read.plugin.raw.Modified != from.raw.Modified) {
		return services.Rotation{}, services.ErrStale
	}
	if err != nil {
		return services.Rotation{}, trace.Wrap(err)
	}
	return read.Rotation, nil
}

// readRotation reads anew the plugin that from was read of.
func (b *Backend) readRotation(ctx context.Context, from pluginEntry) (*rotationRead, error) {
	destination, err := b.destinationOf(from)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	found, err := b.etcd.GetMany(ctx, from.key(), layout.Rotations+from.name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	read := &rotationRead{plugin: decodePlugin(found[0]), destination: destination, state: found[1]}
	if now, err := b.destinationOf(read.plugin); err != nil || now != destination || read.plugin.Label != from.Label {
		return nil, trace.NotFound("plugin %q was deleted, or has another destination", from.name)
	}
	if read.history, err = b.readHistory(ctx, read.plugin); err != nil {
		return nil, trace.Wrap(err)
	}
	read.Plugin = read.plugin.stored()
	read.Credentials = read.history.credentials
	read.NextSequence = sequenceOf(read.plugin, 0)
	read.Digests = map[string]string{}
	for _, secret := range read.history.secrets {
		read.Digests[secret.Name] = secret.Digest
	}

	read.State, err = b.etcd.UnsealRecord(ctx, read.state, from.Label)
	if err != nil && !isUnreadableOrGone(err) {
		return nil, trace.Wrap(err)
	}
	read.Damaged = errors.Is(err, services.ErrUnreadable) || (err != nil && read.plugin.Rotating.HasState)
	read.Timeline, err = b.store.Timeline(ctx)
	return read, trace.Wrap(err)
}

func (k rotationKeeper) UpdateRotation(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, decide services.DecideRotation,
) error {
	return trace.Wrap(k.backend.updateRotation(ctx, plugin, rotationWrite{by: by}, decide))
}

func (k rotationKeeper) KeepReply(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, decide services.DecideRotation,
) error {
	unfenced := *k.backend
	unfenced.etcd = k.backend.etcd.Unfenced()
	return trace.Wrap(unfenced.updateRotation(ctx, plugin, rotationWrite{by: by, wakesLeader: true}, decide))
}

// updateRotation fills in the rest of w for each attempt.
func (b *Backend) updateRotation(
	ctx context.Context, plugin *services.StoredPlugin, w rotationWrite, decide services.DecideRotation,
) error {
	from, err := entryOf(plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	w.backend = b
	return backend.Retry(ctx, func() (err error) {
		if w.read, err = b.readRotation(ctx, from); err != nil {
			return trace.Wrap(err)
		}
		if w.change, err = decide(w.read.Rotation); err != nil {
			return trace.Wrap(err)
		}
		return trace.Wrap(w.commit(ctx))
	})
}

func (k rotationKeeper) OpenCandidate(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, name, purpose string,
) (services.CredentialHandle, error) {
	entry, err := entryOf(plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	destination, err := k.backend.recordUse(ctx, by, entry, name, purpose)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return candidateOf(entry, destination).handle(k.backend.etcd), nil
}

func (p tokensPlace) handle(etcd *backend.Backend) *credentialHandle {
	return &credentialHandle{etcd: etcd, key: p.key, destination: p.binding}
}

func (k rotationKeeper) SharedWith(ctx context.Context, plugin *services.StoredPlugin, name string) (string, error) {
	own, err := k.backend.credentialByName(ctx, name)
	if err != nil {
		return "", trace.Wrap(err)
	}
	secret, err := k.backend.decrypt(ctx, own, own.claimedDestination())
	if err != nil {
		return "", trace.Wrap(err)
	}
	digest := lineup.Digest("", secret)
	var sharer string
	err = k.backend.etcd.Scan(ctx, backend.Within(layout.Credentials), func(raw backend.Record) error {
		other := decodeCredential(raw)
		if sharer != "" || other.Plugin == plugin.Metadata.Name || other.Kind != own.Kind || other.Generated {
			return nil
		}
		otherSecret, err := k.backend.decrypt(ctx, other, other.claimedDestination())
		if isUnreadableOrGone(err) {
			return nil
		}
		// One password may be chosen for accounts at two vendors. Other secrets are the vendor's own.
		mayBeChance := own.Kind == types.CredentialBasicAuth && other.claimedDestination() != own.claimedDestination()
		if err == nil && !mayBeChance && lineup.Digest("", otherSecret) == digest {
			sharer = other.Plugin
		}
		return trace.Wrap(err)
	})
	return sharer, trace.Wrap(err)
}
