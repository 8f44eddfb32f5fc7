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
	if query.Partial {
		return s
	}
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
// from the end in widening windows, and then the changes that pruning has kept.
// With a plugin in the query, it reads only where [mentions] has that.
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

	p := &resultPage{query: query, sieve: newSieve(query), size: backend.PageSize(query.Page)}
	stretches := []stretch{{from: 0, to: to}}
	if query.Plugin != "" {
		if stretches, err = l.stretchesOf(ctx, t, pruned, query); err != nil {
			return nil, "", trace.Wrap(err)
		}
	}
	for _, s := range stretches {
		s.to = min(s.to, to)
		if err := l.searchRetained(ctx, t, stretch{from: max(s.from, pruned.Through+1), to: s.to}, p); err != nil {
			return nil, "", trace.Wrap(err)
		}
		if err := l.searchKept(ctx, pruned, stretch{from: s.from, to: min(s.to, pruned.Through)}, p); err != nil {
			return nil, "", trace.Wrap(err)
		}
	}
	return p.found, p.next, nil
}

// TokenAt is the token of the page that starts with event.
func TokenAt(event types.Event) string { return strconv.FormatInt(event.Sequence, 10) }

// resultPage collects the matches of a query, newest first.
type resultPage struct {
	query types.EventQuery
	sieve sieve
	size  int

	found []types.Event
	// next is set once a match has been seen that does not fit.
	next string
}

// take is given events oldest first, and reports whether the page wants earlier ones.
func (p *resultPage) take(candidates []types.Event) bool {
	for _, event := range slices.Backward(candidates) {
		if !events.Match(p.query, event) {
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

func (p *resultPage) isFull() bool { return p.next != "" }

func (l *Log) searchRetained(ctx context.Context, t *tail, within stretch, p *resultPage) error {
	to := within.to
	for window := int64(p.size + 1); to >= within.from && !p.isFull(); window = min(4*window, maxReadWindow) {
		from := max(to-window+1, within.from)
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
func (l *Log) searchKept(ctx context.Context, pruned prunedRecord, within stretch, p *resultPage) error {
	if within.from > within.to || pruned.Through == 0 || p.isFull() {
		return nil
	}
	span := pruned.keptSpan()
	span.Start = max(span.Start, keptKey(within.from))
	span.End = min(span.End, keptKey(within.to+maxSegmentEvents))
	isOutside := func(event types.Event) bool { return event.Sequence < within.from || event.Sequence > within.to }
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
			if !p.take(slices.DeleteFunc(keptEvents(raw), isOutside)) {
				return nil
			}
		}
	}
	return nil
}
