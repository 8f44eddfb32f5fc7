package audit

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
)

// maxReadWindow is the most events that are read at a time.
const maxReadWindow = 4096

// run is consecutive events, as lines of JSON, from a segment or a pending entry.
type run struct {
	first, last int64
	lines       []byte
}

func countLines(lines []byte) int64 { return int64(bytes.Count(lines, []byte{'\n'})) }

// events decodes those of the run's events from to to whose line passes s. It
// skips lines that do not decode; verification reports those.
func (r run) events(from, to int64, s sieve) []types.Event {
	if !s.passes(r.lines) {
		return nil
	}
	var found []types.Event
	sequence := r.first - 1
	for line := range bytes.Lines(r.lines) {
		sequence++
		if sequence < from || sequence > to || !s.passes(line) {
			continue
		}
		var event types.Event
		if json.Unmarshal(line, &event) == nil {
			event.Sequence = sequence
			found = append(found, event)
		}
	}
	return found
}

// runsBetween returns, in order, the runs that hold any of the events from to to.
func (l *Log) runsBetween(ctx context.Context, t *tail, from, to int64) ([]run, error) {
	runs, err := l.segmentsBetween(ctx, from, min(to, t.head.Last))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	for _, pending := range t.pending {
		if pending.last >= from && pending.first <= to {
			runs = append(runs, pending.run)
		}
	}
	return runs, nil
}

func (l *Log) segmentsBetween(ctx context.Context, from, to int64) ([]run, error) {
	if from > to {
		return nil, nil
	}
	// A segment's key is its last event, so the one that holds to may lie beyond it.
	before := backend.Span{Start: segmentKey(from), End: segmentKey(to)}
	beyond := backend.Span{Start: segmentKey(to), End: segmentKey(to + maxSegmentEvents)}
	found, _, err := l.backend.ReadTogether(ctx, l.backend.ReadSpan(before), l.backend.ReadFirst(beyond))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	var runs []run
	for _, segment := range slices.Concat(found...) {
		if r := segmentRun(segment); r.first <= to {
			runs = append(runs, r)
		}
	}
	return runs, nil
}

// eventsBetween returns, in order, the events from to to.
func (l *Log) eventsBetween(ctx context.Context, t *tail, from, to int64) ([]types.Event, error) {
	runs, err := l.runsBetween(ctx, t, from, to)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	var found []types.Event
	for _, r := range runs {
		found = append(found, r.events(from, to, nil)...)
	}
	return found, nil
}
