package store

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/backup"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// backupChunk is how many records are read at a time.
const backupChunk = 256

// lasting is all keys but those that expire.
var lasting = []backend.Span{
	{Start: "", End: layout.Expiring},
	{Start: backend.Within(layout.Expiring).End, End: layout.End},
}

// Backup writes all lasting records as of one revision.
func (s *Store) Backup(ctx context.Context, w io.Writer) error {
	// A restore needs one root key to open both the file and the keyring in it.
	if err := s.Backend.LoadKeys(ctx); err != nil {
		return trace.Wrap(err)
	}
	if err := s.Backend.Roots.Verify(ctx); err != nil {
		return trace.Wrap(err)
	}
	revision, err := s.Backend.Revision(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	file, err := backup.NewWriter(w, s.Backend.Roots)
	if err != nil {
		return trace.Wrap(err)
	}
	var pending []backend.Record
	for _, keys := range lasting {
		for records, err := range s.Backend.Chunks(ctx, keys, backupChunk, backend.AtRevision(revision)) {
			if err != nil {
				return trace.Wrap(err)
			}
			for _, record := range records {
				switch {
				case record.Key == layout.Leader, record.Key == layout.MovedLeader:
				case strings.HasPrefix(record.Key, layout.AuditPending):
					pending = append(pending, record)
				default:
					if err := file.Add(record.Key, record.Value); err != nil {
						return trace.Wrap(err)
					}
				}
			}
		}
	}
	// Pending entries are ordered by revision alone, so the file must carry the order.
	slices.SortStableFunc(pending, backend.ByCommitOrder)
	for _, record := range pending {
		if err := file.Add(record.Key, record.Value); err != nil {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(file.Close())
}
