package local

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

// deliveriesRecord is stored as a bare number while it has nothing but a cursor.
type deliveriesRecord struct {
	Cursor       int64     `json:"cursor"`
	Accepted     []int64   `json:"accepted,omitempty"`
	GivenUp      int64     `json:"given_up,omitempty"`
	Pruned       int64     `json:"pruned,omitempty"`
	LostAt       time.Time `json:"lost_at,omitzero"`
	FirstExcused int64     `json:"first_excused,omitempty"`
}

func (r deliveriesRecord) encode() string {
	if len(r.Accepted) == 0 && r.GivenUp == 0 && r.Pruned == 0 && r.FirstExcused == 0 {
		return backend.Encode(r.Cursor)
	}
	return backend.Encode(r)
}

func (s pluginState) GetDeliveries(
	ctx context.Context, plugin *services.StoredPlugin,
) (services.Deliveries, bool, error) {
	from, err := originOf(plugin)
	if err != nil {
		return services.Deliveries{}, false, trace.Wrap(err)
	}
	raw, err := s.etcd.Get(ctx, layout.Cursors+from.name)
	if err != nil {
		return services.Deliveries{}, false, trace.Wrap(err)
	}
	if cursor, isBare := backend.Decode[int64](raw); isBare {
		return services.Deliveries{Cursor: cursor}, true, nil
	}
	record, stored := backend.Decode[deliveriesRecord](raw)
	return services.Deliveries(record), stored, nil
}

func (s pluginState) SetDeliveries(
	ctx context.Context, plugin *services.StoredPlugin, deliveries services.Deliveries, reports ...types.Event,
) error {
	from, err := originOf(plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	t := s.beginFor(from)
	t.Put(layout.Cursors+from.name, deliveriesRecord(deliveries).encode())
	return trace.Wrap(commitState(ctx, t, from, reports))
}
