package local

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

const maxReadWindow = 4096

// runsBetween returns, in order, the runs that hold any of the events from to to.
func (s *Store) runsBetween(ctx context.Context, t *tail, from, to int64) ([]run, error) {
	var runs []run
	if sealedTo := min(to, t.head.Last); from <= sealedTo {
		// A segment's key is its last event, so the one that holds sealedTo may lie beyond it.
		found, _, err := s.getAll(ctx,
			s.opRange(span{segmentsDir + ordinal(from), segmentsDir + ordinal(sealedTo)}),
			s.opRange(span{segmentsDir + ordinal(sealedTo), segmentsDir + ordinal(sealedTo+maxSegmentEvents)}, clientv3.WithLimit(1)))
		if err != nil {
			return nil, trace.Wrap(err)
		}
		for _, kv := range slices.Concat(found...) {
			if r := s.segmentRun(kv); r.first <= sealedTo {
				runs = append(runs, r)
			}
		}
	}
	for _, p := range t.pending {
		if p.last >= from && p.first <= to {
			runs = append(runs, p.run)
		}
	}
	return runs, nil
}

// events decodes those of the run's events from to to whose line passes sift. It
// skips lines that do not decode; verification reports those.
func (r run) events(from, to int64, sift func([]byte) bool) []types.Event {
	if !sift(r.lines) {
		return nil
	}
	var found []types.Event
	sequence := r.first - 1
	for line := range bytes.Lines(r.lines) {
		var event types.Event
		if sequence++; sequence >= from && sequence <= to && sift(line) && json.Unmarshal(line, &event) == nil {
			event.Sequence = sequence
			found = append(found, event)
		}
	}
	return found
}

// sifter returns a test on undecoded text that every match of query passes.
func sifter(query types.EventQuery) func([]byte) bool {
	var needles [][]byte
	if query.Plugin != "" {
		needles = append(needles, []byte(`"plugin":`+encode(query.Plugin)))
	}
	if query.User != "" {
		needles = append(needles, []byte(`"user":`+encode(query.User)))
	}
	if query.Type != "" && query.Type != events.Unhealthy {
		needles = append(needles, []byte(`"event":`+strings.TrimSuffix(encode(strings.TrimSuffix(query.Type, "*")), `"`)))
	}
	return func(text []byte) bool {
		return !slices.ContainsFunc(needles, func(needle []byte) bool { return !bytes.Contains(text, needle) })
	}
}

// SearchEvents returns a page of matching events, newest first. It reads back
// from the end in widening windows, so a filter that matches little reads the
// whole retained log.
func (s *Store) SearchEvents(ctx context.Context, query types.EventQuery) ([]types.Event, string, error) {
	t, err := s.readTail(ctx)
	if err != nil {
		return nil, "", trace.Wrap(err)
	}
	pruned, _, err := s.readPruned(ctx)
	if err != nil {
		return nil, "", trace.Wrap(err)
	}
	to := t.last()
	if query.Token != "" {
		resume, err := strconv.ParseInt(query.Token, 10, 64)
		if err != nil {
			return nil, "", errBadToken
		}
		to = min(to, resume)
	}

	var found []types.Event
	size, sift := pageSize(query.Page), sifter(query)
	for window := int64(size + 1); to > pruned.Through; window = min(4*window, maxReadWindow) {
		from := max(to-window+1, pruned.Through+1)
		runs, err := s.runsBetween(ctx, t, from, to)
		if err != nil {
			return nil, "", trace.Wrap(err)
		}
		for _, r := range slices.Backward(runs) {
			for _, event := range slices.Backward(r.events(from, to, sift)) {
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
