package local

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	sealInterval = 5 * time.Second

	// Readers rely on maxSegmentEvents to find the segment that holds an event.
	// No entry is larger: a group has at most 128 events, and one write at most 100.
	maxSegmentEvents = 256
	maxSegmentBytes  = 256 << 10

	// floorStep is how far the floor may trail before it is worth a write.
	floorStep = 256
)

// segmentHeader is the first line of a segment. The events follow, a line each.
type segmentHeader struct {
	First int64 `json:"first"`
	Last  int64 `json:"last"`
	// Sealed is the time of sealing, from which retention counts.
	Sealed time.Time `json:"sealed"`
	// Offset is the size of this segment and all before it.
	Offset   int64  `json:"offset"`
	Previous []byte `json:"previous,omitempty"`
	// Digest is a MAC of the other fields and the events.
	Digest []byte `json:"digest,omitempty"`
}

// segmentOverhead stands for a segment's key and header in the log's size.
const segmentOverhead = 256

func (s *Store) segmentDigest(header segmentHeader, lines []byte) []byte {
	header.Digest = nil
	return s.audit.mac(encode(header), lines)
}

func splitSegment(kv keyValue) (header segmentHeader, lines []byte, ok bool) {
	line, lines, _ := bytes.Cut(kv.Value, []byte{'\n'})
	ok = json.Unmarshal(line, &header) == nil
	return header, lines, ok
}

// segmentRun numbers a segment's events back from its key, without trusting its header.
func (s *Store) segmentRun(kv keyValue) run {
	_, lines, _ := bytes.Cut(kv.Value, []byte{'\n'})
	last, _ := strconv.ParseInt(s.rel(kv, segmentsDir), 10, 64)
	return run{first: last - countLines(lines) + 1, last: last, lines: lines}
}

// KeepSealing seals pending events every few seconds, and sooner under load,
// until ctx ends. Every server does; a guard on the head makes that safe.
func (s *Store) KeepSealing(ctx context.Context) {
	ticker := s.Clock.NewTicker(sealInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.Chan():
		case <-s.audit.nudge:
		}
		if err := s.SealEvents(ctx); err != nil && ctx.Err() == nil && !errors.Is(err, ErrFull) {
			s.Log.WithError(err).Warn("Cannot seal the audit log.")
		}
	}
}

// SealEvents moves the events that are pending now into segments. If another
// server is doing so, it leaves the rest to that one.
func (s *Store) SealEvents(ctx context.Context) error {
	s.audit.backlog.Store(0)
	t, err := s.readTail(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	head := t.head
	for pending := t.pending; len(pending) > 0; {
		var taken int
		if head, taken, err = s.sealSegment(ctx, head, pending); errors.Is(err, ErrStale) {
			return nil
		} else if err != nil {
			return trace.Wrap(err)
		}
		pending = pending[taken:]
		raise(&s.audit.hint, head.Last)
	}
	return trace.Wrap(s.raiseFloor(ctx, t.head.Last))
}

// sealSegment makes the segment after head from the first of pending, and says how many it took.
func (s *Store) sealSegment(ctx context.Context, head auditHead, pending []pendingRun) (auditHead, int, error) {
	t := s.begin()
	t.guards = append(t.guards, clientv3.Compare(clientv3.Value(s.Prefix+auditHeadKey), "=", encode(head)))
	t.ifNone(within(segmentsDir).after(segmentsDir + ordinal(head.Last)))

	header := segmentHeader{First: head.Last + 1, Sealed: s.Clock.Now().UTC(), Previous: head.Digest}
	var parts [][]byte
	var size int
	for _, p := range pending[:min(len(pending), maxBatchOps)] {
		if size > 0 && (p.last-head.Last > maxSegmentEvents || size+len(p.lines) > maxSegmentBytes) {
			break
		}
		parts, size, header.Last = append(parts, p.lines), size+len(p.lines), p.last
		t.delete(p.key)
	}
	lines := slices.Concat(parts...)
	header.Offset = head.Offset + int64(len(lines)) + segmentOverhead
	header.Digest = s.segmentDigest(header, lines)
	head = auditHead{Last: header.Last, Digest: header.Digest, Offset: header.Offset}
	t.put(segmentsDir+ordinal(header.Last), encode(header)+"\n"+string(lines))
	t.put(auditHeadKey, encode(head))
	return head, len(parts), trace.Wrap(t.commit(ctx, Trail{}))
}

// raiseFloor moves the floor to a hint that busy writers have left behind, if no entry lies under it.
func (s *Store) raiseFloor(ctx context.Context, to int64) error {
	from := s.audit.floor.Load()
	if to-from < floorStep {
		return nil
	}
	t := s.begin()
	t.guards = append(t.guards, clientv3.Compare(clientv3.Value(s.Prefix+auditFloorKey), "=", ordinal(from)))
	t.ifNone(span{pendingDir + ordinal(from), pendingDir + ordinal(to)})
	t.put(auditFloorKey, ordinal(to))
	err := t.commit(ctx, Trail{})
	if err == nil {
		raise(&s.audit.floor, to)
	} else if errors.Is(err, ErrStale) {
		return nil
	}
	return trace.Wrap(err)
}
