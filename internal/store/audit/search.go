package audit

import (
	"bytes"
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
)

// sieve is pieces of JSON that every match of a query holds. Looking for them is
// cheaper than decoding. The empty sieve lets everything pass.
type sieve [][]byte

func newSieve(query types.EventQuery) sieve {
	var s sieve
	if query.Plugin != "" {
		s = append(s, []byte(`"plugin":`+backend.Encode(query.Plugin)))
	}
	if query.User != "" {
		s = append(s, []byte(`"user":`+backend.Encode(query.User)))
	}
	if query.Type != "" && query.Type != events.Unhealthy {
		quoted := backend.Encode(strings.TrimSuffix(query.Type, "*"))
		s = append(s, []byte(`"event":`+strings.TrimSuffix(quoted, `"`)))
	}
	return s
}

func (s sieve) passes(text []byte) bool {
	for _, piece := range s {
		if !bytes.Contains(text, piece) {
			return false
		}
	}
	return true
}

// SearchEvents returns a page of matching events, newest first. It reads back
// from the end in widening windows, so a filter that matches little reads the
// whole retained log.
func (l *Log) SearchEvents(ctx context.Context, query types.EventQuery) ([]types.Event, string, error) {
	t, err := l.readTail(ctx)
	if err != nil {
		return nil, "", trace.Wrap(err)
	}
	pruned, _, err := l.readPruned(ctx)
	if err != nil {
		return nil, "", trace.Wrap(err)
	}
	to := t.last()
	if query.Token != "" {
		resumeAt, err := strconv.ParseInt(query.Token, 10, 64)
		if err != nil {
			return nil, "", backend.ErrBadToken
		}
		to = min(to, resumeAt)
	}

	var found []types.Event
	size := backend.PageSize(query.Page)
	s := newSieve(query)
	for window := int64(size + 1); to > pruned.Through; window = min(4*window, maxReadWindow) {
		from := max(to-window+1, pruned.Through+1)
		runs, err := l.runsBetween(ctx, t, from, to)
		if err != nil {
			return nil, "", trace.Wrap(err)
		}
		for _, r := range slices.Backward(runs) {
			for _, event := range slices.Backward(r.events(from, to, s)) {
				if !events.Match(query, event) {
					continue
				}
				if len(found) == size {
					return found, strconv.FormatInt(event.Sequence, 10), nil
				}
				found = append(found, event)
			}
		}
		to = from - 1
	}
	return found, "", nil
}
