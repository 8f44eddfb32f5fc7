package audit

import (
	"bytes"
	"crypto/hmac"
	"encoding/json"
	"strconv"
	"time"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

const (
	// Readers rely on maxSegmentEvents to find the segment that holds an event.
	// No entry is larger: a group has at most 128 events, and one write at most 100.
	maxSegmentEvents = 256
	maxSegmentBytes  = 256 << 10
	// segmentOverhead stands for a segment's key and header in the log's size.
	segmentOverhead = 256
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

// segmentKey is the key of the segment that ends with the given event.
func segmentKey(last int64) string { return layout.AuditSegments + layout.Ordinal(last) }

func segmentsAfter(sequence int64) backend.Span {
	return backend.Within(layout.AuditSegments).After(segmentKey(sequence))
}

func segmentsThrough(sequence int64) backend.Span {
	return backend.Span{Start: layout.AuditSegments, End: segmentKey(sequence + 1)}
}

func (l *Log) segmentDigest(header segmentHeader, lines []byte) []byte {
	header.Digest = nil
	return l.mac(backend.Encode(header), lines)
}

func (l *Log) isAuthentic(header segmentHeader, lines []byte) bool {
	return hmac.Equal(header.Digest, l.segmentDigest(header, lines))
}

func decodeHeader(raw backend.Record) (header segmentHeader, ok bool) {
	line, _, _ := bytes.Cut(raw.Value, []byte{'\n'})
	err := json.Unmarshal(line, &header)
	return header, err == nil
}

// segmentRun numbers a segment's events back from its key, without trusting its header.
func segmentRun(raw backend.Record) run {
	_, lines, _ := bytes.Cut(raw.Value, []byte{'\n'})
	last, _ := strconv.ParseInt(raw.Name(layout.AuditSegments), 10, 64)
	return run{first: last - countLines(lines) + 1, last: last, lines: lines}
}
