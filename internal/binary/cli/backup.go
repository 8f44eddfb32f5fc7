package cli

import (
	"io"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/internal/binary/daemon"
)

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
	target, err := c.store(s)
	if err != nil {
		return trace.Wrap(err)
	}
	records, err := daemon.Restore(s.ctx, target, c.File, newLog(s.err, "warn", "text"))
	if err == nil {
		s.say("Restored %d records. Start the server on the same store. The root key must stay where it is.", records)
	}
	return trace.Wrap(err)
}
