package audit

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"
	"sync"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/nameindex"
)

// blockEvents is how many consecutive events share an entry in [mentions].
const blockEvents = 64

// mentions says where in the log each plugin has events, so that a search reads only
// there. It is in memory: a server's first search for a plugin reads the whole log to
// make it, and later ones add what has been sealed since. It may name a block too many.
type mentions struct {
	mu sync.Mutex
	// blocks holds, for each plugin, the numbers of its blocks in ascending order.
	blocks *nameindex.Index[[]int64]
	// It covers the kept changes up to the event from, and then all up to through.
	from, through int64
}

// stretch is the events from one to another, both included.
type stretch struct{ from, to int64 }

// stretchesOf returns the parts of the log that may hold the events of query's plugin, the newest first.
func (l *Log) stretchesOf(
	ctx context.Context, t *tail, pruned prunedRecord, query types.EventQuery,
) ([]stretch, error) {
	m := &t.memory.mentions
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := l.catchUp(ctx, m, t, pruned); err != nil {
		return nil, trace.Wrap(err)
	}

	var blocks []int64
	if query.Partial {
		for _, its := range m.blocks.Holding(query.Plugin) {
			blocks = append(blocks, its...)
		}
		slices.Sort(blocks)
		blocks = slices.Compact(blocks)
	} else {
		blocks, _ = m.blocks.Get(query.Plugin)
	}

	stretches := []stretch{{from: m.through + 1, to: t.last()}}
	for _, block := range slices.Backward(blocks) {
		next := stretch{from: block * blockEvents, to: min((block+1)*blockEvents-1, m.through)}
		if last := &stretches[len(stretches)-1]; last.from == next.to+1 {
			last.from = next.from
		} else {
			stretches = append(stretches, next)
		}
	}
	return stretches, nil
}

func (l *Log) catchUp(ctx context.Context, m *mentions, t *tail, pruned prunedRecord) error {
	isMostlyPruned := pruned.Through-m.from > t.head.Last-pruned.Through
	if m.blocks == nil || isMostlyPruned || pruned.Through > m.through {
		if err := l.startWithKept(ctx, m, pruned); err != nil {
			return trace.Wrap(err)
		}
	}
	for m.through < t.head.Last {
		to := min(m.through+maxReadWindow, t.head.Last)
		runs, err := l.segmentsBetween(ctx, m.through+1, to)
		if err != nil {
			return trace.Wrap(err)
		}
		for _, r := range runs {
			m.addRun(r, to)
		}
		m.through = to
	}

	// What was pruned during these reads is missing from them, and may be among the kept.
	now, _, err := l.readPruned(ctx)
	if err != nil || now.Through == pruned.Through {
		return trace.Wrap(err)
	}
	m.blocks = nil
	return trace.Wrap(l.catchUp(ctx, m, t, now))
}

func (l *Log) startWithKept(ctx context.Context, m *mentions, pruned prunedRecord) error {
	m.blocks = &nameindex.Index[[]int64]{}
	m.from, m.through = pruned.Through, pruned.Through
	for records, err := range l.backend.Chunks(ctx, pruned.keptSpan(), verifyChunk) {
		if err != nil {
			m.blocks = nil
			return trace.Wrap(err)
		}
		for _, raw := range records {
			for _, event := range keptEvents(raw) {
				m.add(event.Plugin, event.Sequence)
			}
		}
	}
	return nil
}

// addRun adds the events of r that are new, up to the given one.
func (m *mentions) addRun(r run, to int64) {
	sequence := r.first - 1
	for line := range bytes.Lines(r.lines) {
		sequence++
		if sequence > m.through && sequence <= to {
			m.add(pluginIn(line), sequence)
		}
	}
}

func (m *mentions) add(plugin string, sequence int64) {
	block := sequence / blockEvents
	blocks, _ := m.blocks.Get(plugin)
	if plugin != "" && (len(blocks) == 0 || blocks[len(blocks)-1] < block) {
		m.blocks.Set(plugin, append(blocks, block))
	}
}

// pluginIn decodes an event's line only if the name has an escape, as that takes ten times as long.
func pluginIn(line []byte) string {
	_, rest, _ := bytes.Cut(line, []byte(`"plugin":"`))
	name, _, _ := bytes.Cut(rest, []byte(`"`))
	if !bytes.ContainsRune(name, '\\') {
		return string(name)
	}
	var event types.Event
	_ = json.Unmarshal(line, &event) // A search skips such a line too.
	return event.Plugin
}
