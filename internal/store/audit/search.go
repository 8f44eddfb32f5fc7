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
// whole retained log, and then the changes that pruning has kept.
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

	p := &resultPage{query: query, sieve: newSieve(query), size: backend.PageSize(query.Page), to: to}
	if err := l.searchRetained(ctx, t, pruned, p); err != nil {
		return nil, "", trace.Wrap(err)
	}
	if p.next == "" {
		err = l.searchKept(ctx, pruned, p)
	}
	return p.found, p.next, trace.Wrap(err)
}

// TokenAt is the token of the page that starts with event.
func TokenAt(event types.Event) string { return strconv.FormatInt(event.Sequence, 10) }

// resultPage collects the matches of a query, from the event to backwards.
type resultPage struct {
	query types.EventQuery
	sieve sieve
	size  int
	to    int64

	found []types.Event
	// next is set once a match has been seen that does not fit.
	next string
}

// take is given events oldest first, and reports whether the page wants earlier ones.
func (p *resultPage) take(candidates []types.Event) bool {
	for _, event := range slices.Backward(candidates) {
		if event.Sequence > p.to || !events.Match(p.query, event) {
			continue
		}
		if len(p.found) == p.size {
			p.next = TokenAt(event)
			return false
		}
		p.found = append(p.found, event)
	}
	return true
}

func (l *Log) searchRetained(ctx context.Context, t *tail, pruned prunedRecord, p *resultPage) error {
	to := p.to
	for window := int64(p.size + 1); to > pruned.Through; window = min(4*window, maxReadWindow) {
		from := max(to-window+1, pruned.Through+1)
		runs, err := l.runsBetween(ctx, t, from, to)
		if err != nil {
			return trace.Wrap(err)
		}
		for _, r := range slices.Backward(runs) {
			if !p.take(r.events(from, to, p.sieve)) {
				return nil
			}
		}
		to = from - 1
	}
	return nil
}

// searchKept lists the keys first, as etcd cannot read a range backwards in parts.
func (l *Log) searchKept(ctx context.Context, pruned prunedRecord, p *resultPage) error {
	span := pruned.keptSpan()
	span.End = min(span.End, keptKey(p.to+maxSegmentEvents))
	var keys []string
	collect := func(raw backend.Record) error {
		keys = append(keys, raw.Key)
		return nil
	}
	if err := l.backend.Scan(ctx, span, collect, backend.KeysOnly()); err != nil {
		return trace.Wrap(err)
	}

	slices.Reverse(keys)
	for part := range slices.Chunk(keys, segmentChunk) {
		records, err := l.backend.GetMany(ctx, part...)
		if err != nil {
			return trace.Wrap(err)
		}
		for _, raw := range records {
			if !p.sieve.passes(raw.Value) {
				continue
			}
			kept, _ := backend.Decode[struct{ Events []types.Event }](raw)
			if !p.take(kept.Events) {
				return nil
			}
		}
	}
	return nil
}
