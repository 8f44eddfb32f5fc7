package cli

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
)

func TestTheHintForAFullStoreNamesWhatTakesTheRoom(t *testing.T) {
	status := types.StoreStatus{
		InUseBytes:       16 << 20,
		QuotaBytes:       16 << 20,
		AuditBytes:       3 << 10,
		InventoryItems:   60_000,
		LargestInventory: types.InventorySize{Plugin: "okta", Items: 60_000},
	}
	require.Contains(t, waysToFreeRoom(status), "--drop-inventory okta")
	require.NotContains(t, waysToFreeRoom(status), "--prune-audit")

	status.AuditBytes, status.InventoryItems = 15<<20, 20
	require.Contains(t, waysToFreeRoom(status), "--prune-audit")
	require.NotContains(t, waysToFreeRoom(status), "--drop-inventory")
}
