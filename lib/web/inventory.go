package web

import (
	"net/http"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

type inventoryPage struct {
	subject
	Query types.InventoryQuery
	Items []types.InventoryItem
	Pager pager
}

func (v *visit) inventoryPage() error {
	s, err := v.subject("inventory")
	if err != nil {
		return trace.Wrap(err)
	}
	query := types.InventoryQuery{Page: v.page(), Plugin: s.Metadata.Name, Kind: v.query("kind"), Search: v.query("q")}
	items, next, err := v.API.ListInventory(v.ctx, query)
	if err != nil {
		return trace.Wrap(err)
	}
	page := inventoryPage{subject: s, Query: query, Items: items, Pager: v.pager(next)}
	return render(v, http.StatusOK, "inventory", "Inventory of "+s.Metadata.Name, page)
}
