package cli

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
)

type keysCmd struct {
	Status   keysStatusCmd   `cmd:"" help:"Show the data keys, and how many records each seals."`
	Rotate   keysRotateCmd   `cmd:"" help:"Add a data key and re-encrypt every record, or finish doing so."`
	Generate keysGenerateCmd `cmd:"" help:"Write a new root key to a file. The server is not involved."`
}

type keysStatusCmd struct{ objectFormatFlag }

func (c *keysStatusCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		status, err := api.GetKeyStatus(s.ctx)
		if err != nil {
			return err
		}
		if c.Format == "json" {
			return json.NewEncoder(s.out).Encode(status)
		}
		err = show(s, c.Format, status.Keys, table[types.DataKey]{
			header: "DATA KEY\tPRIMARY\tCREATED\tRECORDS",
			row: func(k types.DataKey) []string {
				return []string{fmt.Sprint(k.ID), yesIf(k.Primary), formatTime(k.Created), fmt.Sprint(k.Records)}
			},
		})
		if status.RootKeyID != "" {
			s.say("The root key is %q, in a KMS.", status.RootKeyID)
		}
		if status.Rotating {
			s.say("A rotation has not finished. If none is running, 'plugsafe keys rotate' resumes it.")
		}
		if status.PreviousRootKey {
			s.say("The previous root key still opens the store. " +
				"Once every server has the new one, run 'plugsafe keys rotate'.")
		}
		return err
	})
}

type keysRotateCmd struct{}

func (keysRotateCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		before, err := api.GetKeyStatus(s.ctx)
		if err != nil {
			return s.mayRunAgain(err)
		}
		var last types.KeyProgress
		var shown time.Time
		err = api.RotateKeys(s.ctx, func(progress types.KeyProgress) {
			if last = progress; time.Since(shown) >= time.Second {
				shown = time.Now()
				s.say("Re-encrypting: %d of %d records", progress.Done, progress.Total)
			}
		})
		if err != nil {
			return s.mayRunAgain(err)
		}
		s.warnOfNewRootKey(api, before)
		if len(last.Unreadable) > 0 {
			unreadable := strings.Join(last.Unreadable, ", ")
			return hint.Add(
				trace.Errorf("the old key is kept for records that do not decrypt: %s", unreadable),
				"Delete those, and rotate again.")
		}
		s.say("Done: all %d records are under the new key, and the old keys are dropped.", last.Done)
		return nil
	})
}

// warnOfNewRootKey catches a KMS plugin that has been started with another key by mistake.
func (s *session) warnOfNewRootKey(api *client.Client, before types.KeyStatus) {
	if before.RootKeyID == "" {
		return
	}
	if after, err := api.GetKeyStatus(s.ctx); err == nil && after.RootKeyID != before.RootKeyID {
		s.note("warning: the KMS has a new key. The store now opens only with %q, and earlier backups with %q.",
			after.RootKeyID, before.RootKeyID)
	}
}

type keysGenerateCmd struct {
	File string `arg:"" help:"The file to create, or - for standard output." predictor:"file"`
}

func (c *keysGenerateCmd) Run(s *session) error {
	if err := s.createFile(c.File, keyring.WriteRootKey); err != nil {
		if c.File == "-" {
			return trace.Wrap(err)
		}
		return hint.Add(err, "Choose a new file in a directory that exists: a key is never overwritten.")
	}
	s.say("Wrote a new root key to %s.", describePath(c.File))
	return nil
}
