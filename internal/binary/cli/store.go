package cli

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

type storeCmd struct {
	Status  storeStatusCmd  `cmd:"" help:"Show etcd's size against its quota."`
	Recover storeRecoverCmd `cmd:"" help:"Drop etcd's history, shrink its file and lift its quota alarm."`
}

type storeStatusCmd struct{ objectFormatFlag }

func (c *storeStatusCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		status, err := api.GetStoreStatus(s.ctx)
		if err != nil {
			return err
		}
		if c.Format == "json" {
			return json.NewEncoder(s.out).Encode(status)
		}
		s.sayStoreStatus(status)
		return nil
	})
}

func formatBytes(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

func (s *session) sayStoreStatus(status types.StoreStatus) {
	percent := 100 * status.SizeBytes / max(status.QuotaBytes, 1)
	s.say("Size:       %s of %s (%d%%)", formatBytes(status.SizeBytes), formatBytes(status.QuotaBytes), percent)
	s.say("In use:     %s", formatBytes(status.InUseBytes))
	s.say("Audit log:  %s", formatBytes(status.AuditBytes))
	s.say("Inventory:  %s", describeInventory(status))
	if status.ForeignKeys > 0 {
		s.say("Not ours:   %s", describeForeignKeys(status))
	}
	if status.Full {
		s.say("The store is full and refuses writes. Run 'plugsafe store recover'.")
	}
}

func describeForeignKeys(status types.StoreStatus) string {
	return english.Plural(int(status.ForeignKeys), "key", "") + " outside Plugsafe's prefix"
}

func describeInventory(status types.StoreStatus) string {
	total := humanize.Comma(status.InventoryItems) + " items"
	largest := status.LargestInventory
	if largest.Items == 0 {
		return total
	}
	return fmt.Sprintf("%s, %s of them in %s", total, humanize.Comma(largest.Items), text.Line(largest.Plugin))
}

type storeRecoverCmd struct {
	PruneAudit    bool     `help:"Also delete the older half of the audit log. Take a backup first."`
	DropInventory []string `help:"Also delete these plugins' inventory. A later sync brings it back if it fits." placeholder:"PLUGIN"`
}

func (c *storeRecoverCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		req := types.RecoverRequest{PruneAudit: c.PruneAudit, DropInventory: c.DropInventory}
		status, err := api.RecoverStoreWith(s.ctx, req)
		switch {
		case err == nil:
			s.sayStoreStatus(status)
			if isNearlyFull := status.SizeBytes > status.QuotaBytes/4*3; isNearlyFull {
				s.note("warning: the store takes writes, and is still nearly full. %s", waysToFreeRoom(status))
			}
		case trace.IsAccessDenied(err) && strings.Contains(err.Error(), "root role"):
			return hint.Add(err, "Have etcd's administrator compact it, defragment each member and disarm the alarm.")
		case isStoreFull(err):
			if status, statusErr := api.GetStoreStatus(s.ctx); statusErr == nil {
				return hint.Add(err, "That did not free enough. %s", waysToFreeRoom(status))
			}
		}
		return err
	})
}

func isStoreFull(err error) bool {
	return trace.IsLimitExceeded(err) && strings.Contains(err.Error(), "store is full")
}

// waysToFreeRoom names only what takes enough room to matter.
func waysToFreeRoom(status types.StoreStatus) string {
	const leastItemBytes = 200
	matters := func(bytes int64) bool { return bytes >= status.InUseBytes/20 }
	auditMatters := matters(status.AuditBytes)

	var ways []string
	if status.InventoryItems > 0 && (matters(status.InventoryItems*leastItemBytes) || !auditMatters) {
		ways = append(ways, fmt.Sprintf("The inventory has %s: add --drop-inventory %s.",
			describeInventory(status), status.LargestInventory.Plugin))
	}
	if auditMatters {
		ways = append(ways, fmt.Sprintf("The audit log takes %s: take a backup, and add --prune-audit to halve it.",
			formatBytes(status.AuditBytes)))
	}
	if status.ForeignKeys > 0 {
		ways = append(ways, "This etcd also holds "+describeForeignKeys(status)+".")
	}
	ways = append(ways, fmt.Sprintf("You can also raise etcd's quota of %s.", formatBytes(status.QuotaBytes)))
	return strings.Join(ways, " ")
}
