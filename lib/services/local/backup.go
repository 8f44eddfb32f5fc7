package local

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/internal/store/backup"
)

// Backup writes all lasting records as of one revision.
func (s *Store) Backup(ctx context.Context, w io.Writer) error {
	revision, err := s.revision(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	out, err := backup.NewWriter(w, s.Roots)
	if err != nil {
		return trace.Wrap(err)
	}
	var pending []keyValue
	// Relative keys are lower-case words, so "\x7f" is above them all.
	for _, keys := range []span{{"", expiringDir}, {within(expiringDir).end, "\x7f"}} {
		for kvs, err := range s.chunks(ctx, keys, 256, clientv3.WithRev(revision)) {
			if err != nil {
				return trace.Wrap(err)
			}
			for _, kv := range kvs {
				if key := s.rel(kv, ""); strings.HasPrefix(key, pendingDir) {
					pending = append(pending, kv)
				} else if key != leaderKey {
					if err := out.Add(key, kv.Value); err != nil {
						return trace.Wrap(err)
					}
				}
			}
		}
	}
	// Pending entries are ordered by revision alone, so the file must carry the order.
	slices.SortStableFunc(pending, byCommitOrder)
	for _, kv := range pending {
		if err := out.Add(s.rel(kv, ""), kv.Value); err != nil {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(out.Close())
}
