package cli

import (
	"encoding/json"
	"io"

	"github.com/dustin/go-humanize"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/daemon"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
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

func (s *session) sayStoreStatus(status types.StoreStatus) {
	size := func(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }
	percent := 100 * status.SizeBytes / max(status.QuotaBytes, 1)
	s.say("Size:       %s of %s (%d%%)\nIn use:     %s\nAudit log:  %s",
		size(status.SizeBytes), size(status.QuotaBytes), percent,
		size(status.InUseBytes), size(status.AuditBytes))
	if status.Full {
		s.say("The store is full and refuses writes. Run 'plugsafe store recover'.")
	}
}

type storeRecoverCmd struct {
	PruneAudit bool `help:"Also delete the older half of the audit log. Take a backup first."`
}

func (c *storeRecoverCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		status, err := api.RecoverStore(s.ctx, c.PruneAudit)
		switch {
		case trace.IsLimitExceeded(err) && c.PruneAudit:
			return hint.Add(err, "Half of the audit log was not enough. "+
				"Run this again to prune more, or raise etcd's quota first.")
		case trace.IsLimitExceeded(err):
			return hint.Add(err, "Dropping history was not enough. "+
				"Take a backup and add --prune-audit, or raise etcd's quota and run this again.")
		case err == nil:
			s.sayStoreStatus(status)
		}
		return err
	})
}

type backupCmd struct {
	File string `arg:"" help:"The file to create." predictor:"file"`
}

func (c *backupCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		err := createFile(c.File, func(w io.Writer) error { return api.Backup(s.ctx, w) })
		if err == nil {
			s.say("Wrote %s. It opens only with the present root key, which is not in it.", c.File)
		}
		return err
	})
}

type restoreCmd struct {
	File string `arg:"" help:"The backup." predictor:"file"`
	storeFlags
}

func (c *restoreCmd) Run(s *session) error {
	records, err := daemon.Restore(s.ctx, c.store(s.DataDir), c.File, newLog(s.err, "warn", "text"))
	if err == nil {
		s.say("Restored %d records. Start the server with the same store and root key.", records)
	}
	return trace.Wrap(err)
}
