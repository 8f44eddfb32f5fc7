package auth

import (
	"context"
	"io"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store"
)

// Restore loads a backup under an empty prefix, before any server opens it. Of
// cfg it needs Etcd, Prefix and the root key that the backup was taken with. It
// reads the whole file before it writes, and can be run again if interrupted.
func Restore(ctx context.Context, cfg Config, backup io.ReadSeeker) error {
	if err := cfg.CheckAndSetDefaults(); err != nil {
		return trace.Wrap(err)
	}
	if _, err := store.CheckBackup(backup, cfg.backend().Roots); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(store.Restore(ctx, cfg.backend(), backup))
}
