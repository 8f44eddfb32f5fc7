package daemon

import (
	"context"
	"io"
	"os"

	"github.com/gravitational/trace"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
)

// Restore loads the backup at path into an empty store, and returns how many
// records it held. It touches nothing until it has read the whole file.
func Restore(ctx context.Context, target Store, path string, log logrus.FieldLogger) (int, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, trace.Wrap(err)
	}
	defer file.Close()
	var records int
	source, roots, err := target.withRootKey(func(roots keyring.Roots) (err error) {
		_, _ = file.Seek(0, io.SeekStart) // The check refuses a file that cannot.
		records, err = store.CheckBackup(file, roots)
		return trace.Wrap(err)
	})
	if err != nil {
		return 0, trace.Wrap(err)
	}
	etcd, err := target.open(ctx, log)
	if err != nil {
		return 0, trace.Wrap(err)
	}
	defer etcd.close()
	err = store.Restore(ctx, backend.Config{Client: etcd.client, Prefix: target.Prefix, Roots: roots, Log: log}, file)
	if trace.IsAlreadyExists(err) {
		return 0, hint.Add(err, "Restore into a new --data-dir, or under an unused --etcd-prefix. "+
			"To replace an embedded store, move %s aside first.", target.DataDir.Etcd())
	}
	if err != nil {
		return 0, explainOpening(err, source)
	}
	return records, trace.Wrap(target.DataDir.RememberRootKey(source))
}
