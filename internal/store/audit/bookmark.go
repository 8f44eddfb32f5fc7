package audit

import (
	"bytes"
	"context"
	"fmt"

	"github.com/gravitational/trace"
)

// bookmark is the newest event that a server has read. If the log no longer has
// it, etcd was restored. Nothing else shows that when its revision was moved forward.
type bookmark struct {
	sequence int64
	uid      string
	// sealedBy is the digest of a head that covers the event, once it has been seen under one.
	sealedBy []byte
}

// checkBookmark ends the era of t if mark, which was set before t was read, is
// gone. Otherwise it moves the bookmark to the end of t.
func (l *Log) checkBookmark(ctx context.Context, t *tail, mark *bookmark) error {
	if mark != nil {
		now, err := l.bookmarkAt(ctx, t, mark.sequence, mark)
		if err != nil {
			return trace.Wrap(err)
		}
		isAnother := now.uid != "" && mark.uid != "" && now.uid != mark.uid
		if t.last() < mark.sequence || isAnother {
			l.backend.EndEra(t.memory.era, fmt.Errorf("the audit log went back to before event %d", mark.sequence))
			return nil
		}
		if t.last() == mark.sequence {
			t.memory.bookmark.CompareAndSwap(mark, now)
			return nil
		}
	}
	next, err := l.bookmarkAt(ctx, t, t.last(), mark)
	if err != nil {
		return trace.Wrap(err)
	}
	t.memory.bookmark.CompareAndSwap(mark, next)
	return nil
}

// bookmarkAt has no UID for an event that is pruned or damaged. known may spare it a read.
func (l *Log) bookmarkAt(ctx context.Context, t *tail, sequence int64, known *bookmark) (*bookmark, error) {
	mark := &bookmark{sequence: sequence}
	if sequence <= t.head.Last {
		mark.sealedBy = t.head.Digest
	}
	isSameChain := known != nil && mark.sealedBy != nil && bytes.Equal(known.sealedBy, mark.sealedBy)
	if isSameChain && known.sequence == sequence {
		return known, nil
	}
	found, err := l.eventsBetween(ctx, t, sequence, sequence)
	if len(found) > 0 {
		mark.uid = found[0].UID
	}
	return mark, trace.Wrap(err)
}
