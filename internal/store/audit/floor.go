package audit

import (
	"context"
	"strconv"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// floorMark sorts above every ordinal. A server of format 1 compares the floor with a
// bare one, so it can store no event: it changes nothing and returns no secret.
const floorMark = "at "

func encodeFloor(floor int64) string { return floorMark + layout.Ordinal(floor) }

func decodeFloor(record backend.Record) int64 {
	floor, _ := strconv.ParseInt(strings.TrimPrefix(string(record.Value), floorMark), 10, 64)
	return floor
}

// AdmitsFormat1 reports whether a server of that format can store events, given the floor's record.
func AdmitsFormat1(floor backend.Record) bool {
	return floor.Exists() && !strings.HasPrefix(string(floor.Value), floorMark)
}

// ShutOutFormat1 keeps servers of that format from storing events.
func (l *Log) ShutOutFormat1(ctx context.Context) error {
	return backend.Retry(ctx, func() error {
		floor, err := l.backend.Get(ctx, layout.AuditFloor)
		if err != nil || !AdmitsFormat1(floor) {
			return trace.Wrap(err)
		}
		t := l.backend.Begin()
		t.IfUnchanged(floor.Key, floor.Modified)
		t.Put(floor.Key, encodeFloor(decodeFloor(floor)))
		return t.Commit(ctx, backend.Trail{})
	})
}
