package local

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// InventorySizes counts the items of each plugin that has any.
// Unlike the statuses, it includes those of a sync that did not finish.
func (s *PluginsService) InventorySizes(ctx context.Context) ([]types.InventorySize, error) {
	etcd := s.backend.etcd
	var sizes []types.InventorySize
	for records, err := range etcd.Chunks(ctx, backend.Within(layout.Plugins), backend.MaxOps) {
		if err != nil {
			return nil, trace.Wrap(err)
		}
		inventories := make([]backend.Span, len(records))
		for i, record := range records {
			inventories[i] = backend.Within(layout.InventoryOf(decodePlugin(record).Label))
		}
		counts, err := etcd.CountEach(ctx, inventories)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		for i, items := range counts {
			if items > 0 {
				sizes = append(sizes, types.InventorySize{Plugin: records[i].Name(layout.Plugins), Items: items})
			}
		}
	}
	return sizes, nil
}
