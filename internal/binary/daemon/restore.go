package daemon

import (
	"context"
	"os"

	"github.com/gravitational/trace"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/backend"
)

// Restore loads the backup at path into an empty store, and returns how many
// records it held. It touches nothing until it has read the whole file.
func Restore(ctx context.Context, target Store, path string, log logrus.FieldLogger) (int, error) {
	roots, err := target.roots()
	if err != nil {
		return 0, trace.Wrap(err)
	}
	file, err := os.Open(path)
	if err != nil {
		return 0, trace.Wrap(err)
	}
	defer file.Close()
	records, err := store.CheckBackup(file, roots)
	if err != nil {
		return 0, target.explain(err)
	}
	etcd, err := target.open(ctx, log)
	if err != nil {
		return 0, trace.Wrap(err)
	}
	defer etcd.close()
	err = store.Restore(ctx, backend.Config{Client: etcd.client, Prefix: target.Prefix, Roots: roots, Log: log}, file)
	if trace.IsAlreadyExists(err) {
		return 0, hint.Add(err, "Restore into a new --data-dir, or under an unused --etcd-prefix.")
	}
	return records, target.explain(err)
}
