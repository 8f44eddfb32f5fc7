package cli

import (
	"cmp"
	"io"
	"os"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/internal/binary/daemon"
)

type backupCmd struct {
	File string `arg:"" help:"The file to create, or - for standard output." predictor:"file"`
}

func (c *backupCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		s.spinner.await("Taking the backup")
		err := s.createFile(c.File, func(w io.Writer) error { return api.Backup(s.ctx, w) })
		if err == nil {
			s.say("Wrote %s. It opens only with the present root key, which is not in it.", describePath(c.File))
		}
		return err
	})
}

type restoreCmd struct {
	File string `arg:"" help:"The backup, or - for standard input." predictor:"file"`
	storeFlags
}

func (c *restoreCmd) Run(s *session) error {
	target, err := c.store(s)
	if err != nil {
		return trace.Wrap(err)
	}
	path := c.File
	if path == "-" {
		if path, err = s.spoolInput(); err != nil {
			return trace.Wrap(err)
		}
	}
	s.spinner.await("Restoring")
	records, err := daemon.Restore(s.ctx, target, path, newLog(s.err, "warn", "text"))
	if err == nil {
		s.say("Restored %d records. Start the server on the same store. The root key must stay where it is.", records)
	}
	return trace.Wrap(err)
}

// spoolInput copies a backup, which is encrypted, to a temporary file, as a restore reads it twice.
func (s *session) spoolInput() (path string, _ error) {
	if s.isInteractive() {
		return "", wrongUsage("a backup is not read from a terminal")
	}
	file, err := os.CreateTemp("", "plugsafe-backup")
	if err != nil {
		return "", trace.Wrap(err)
	}
	s.closers = append(s.closers, func() error { return os.Remove(file.Name()) })
	_, err = io.Copy(file, s.in)
	return file.Name(), trace.Wrap(cmp.Or(err, file.Close()))
}
