package local

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// expiry is the earlier of the two dates that a record can have.
func (r credentialRecord) expiry() time.Time {
	if r.Expires.IsZero() || (!r.Ends.IsZero() && r.Ends.Before(r.Expires)) {
		return r.Ends
	}
	return r.Expires
}

func (k credentialKeeper) RecordExpiry(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, name string, ends time.Time,
) error {
	from, err := entryOf(plugin)
	if err != nil || ends.IsZero() {
		return trace.Wrap(err)
	}
	ends = ends.UTC()
	return backend.Retry(ctx, func() error {
		found, err := k.backend.etcd.GetMany(ctx, from.key(), layout.CredentialsOf(from.Label)+name)
		if err != nil {
			return trace.Wrap(err)
		}
		now, raw := decodePlugin(found[0]), found[1]
		record, ok := backend.Decode[credentialRecord](raw)
		wasThere := record.Sequence <= from.Sequence // Its name may have been used again.
		if !ok || !wasThere || now.damaged || record.Ends.Equal(ends) {
			return nil
		}
		record.Ends = ends
		t := k.backend.etcd.Begin()
		t.IfUnchanged(raw.Key, raw.Modified)
		t.Put(raw.Key, backend.Encode(record))
		putPlugin(t, now)
		event := k.backend.event(by, events.CredentialsExpiry, now, name, ends.Format(time.RFC3339))
		return trace.Wrap(t.CommitInGroup(ctx, backend.Trail{Events: []types.Event{event}}))
	})
}
