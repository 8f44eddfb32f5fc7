package audit

import (
	"bytes"
	"context"
	"crypto/hmac"
	"errors"
	"fmt"
	"hash/maphash"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/events"
)

const (
	maxProblems = 100
	// verifyChunk is how many segments are read at a time.
	verifyChunk = 128
	// headFormat is how a report prints the head: its last event and its digest.
	headFormat = "%d:%x"
)

// Verify checks the retained log at one revision. keptHead is empty, or the head
// of an earlier report.
func (l *Log) Verify(ctx context.Context, keptHead string) (types.AuditReport, error) {
	kept, err := parseHead(keptHead)
	if err != nil {
		return types.AuditReport{}, trace.Wrap(err)
	}
	t, err := l.readTail(ctx)
	if errors.Is(err, errBadHead) {
		return types.AuditReport{Problems: []string{errBadHead.Message}}, nil
	}
	if err != nil {
		return types.AuditReport{}, trace.Wrap(err)
	}
	atTail := backend.AtRevision(t.revision)
	pruned, wasPruned, err := l.readPruned(ctx, atTail)
	if err != nil {
		return types.AuditReport{}, trace.Wrap(err)
	}

	v := &verifier{log: l, kept: kept, seed: maphash.MakeSeed(), seen: map[uint64]struct{}{}}
	if wasPruned && !hmac.Equal(pruned.MAC, l.prunedMAC(pruned)) {
		v.problem("the record of pruning is forged")
		pruned = prunedRecord{}
	}
	if keptHead != "" && kept.Last < pruned.Through {
		return types.AuditReport{}, types.BadField("head",
			"is older than the retained log, which begins at event %d", pruned.Through+1)
	}
	if err := v.checkKept(ctx, pruned, atTail); err != nil {
		return types.AuditReport{}, trace.Wrap(err)
	}
	v.advance(head{Last: pruned.Through, Digest: pruned.Digest})
	for segments, err := range l.backend.Chunks(ctx, backend.Within(layout.AuditSegments), verifyChunk, atTail) {
		if err != nil {
			return types.AuditReport{}, trace.Wrap(err)
		}
		for _, segment := range segments {
			v.checkSegment(segment)
		}
	}
	v.checkTail(t)

	report := types.AuditReport{
		First:    pruned.Through + 1,
		Last:     t.head.Last,
		Unsealed: t.last() - t.head.Last,
		Problems: v.problems,
	}
	if t.head.Last > 0 {
		report.Head = fmt.Sprintf(headFormat, t.head.Last, t.head.Digest)
	}
	return report, nil
}

func parseHead(printed string) (head, error) {
	var h head
	if printed == "" {
		return h, nil
	}
	_, err := fmt.Sscanf(printed, headFormat, &h.Last, &h.Digest)
	if err != nil || h.Last <= 0 {
		return head{}, types.BadField("head", "is not a head that a verification printed")
	}
	return h, nil
}

type verifier struct {
	log *Log
	// at is the end of the chain so far.
	at        head
	kept      head
	keptFound bool
	// seen holds a hash of each line. Every event has its own UID, so a repeat is
	// an authentic pending entry that someone put back after it was sealed.
	seed     maphash.Seed
	seen     map[uint64]struct{}
	problems []string
}

func (v *verifier) problem(format string, args ...any) {
	if len(v.problems) < maxProblems {
		v.problems = append(v.problems, fmt.Sprintf(format, args...))
	}
}

func (v *verifier) advance(to head) {
	v.at = to
	if to.Last == v.kept.Last && bytes.Equal(to.Digest, v.kept.Digest) {
		v.keptFound = true
	}
}

func (v *verifier) checkSegment(segment backend.Record) {
	header, ok := decodeHeader(segment)
	r := segmentRun(segment)
	inPlace := ok && header.Last == r.last && header.Last > v.at.Last
	if !inPlace {
		v.problem("a segment after event %d was inserted, moved or damaged", v.at.Last)
		return
	}
	followsGap := header.First > v.at.Last+1
	if followsGap {
		v.problem("events %d to %d were removed", v.at.Last+1, header.First-1)
	}
	authentic := v.log.isAuthentic(header, r.lines)
	switch {
	case !authentic && r.first > header.First:
		v.problem("an event was removed among events %d to %d", header.First, header.Last)
	case !authentic && r.first < header.First:
		v.problem("an event was inserted among events %d to %d", header.First, header.Last)
	case !authentic:
		v.problem("an event was changed among events %d to %d", header.First, header.Last)
	case !followsGap && !bytes.Equal(header.Previous, v.at.Digest):
		v.problem("events %d to %d do not continue the chain before them", header.First, header.Last)
	default:
		v.checkLines(r)
	}
	v.advance(head{Last: header.Last, Digest: header.Digest})
}

func (v *verifier) checkKept(ctx context.Context, pruned prunedRecord, atTail backend.ReadOption) error {
	var found int64
	for records, err := range v.log.backend.Chunks(ctx, pruned.keptSpan(), verifyChunk, atTail) {
		if err != nil {
			return trace.Wrap(err)
		}
		for _, raw := range records {
			found++
			record, _ := backend.Decode[keptRecord](raw)
			if !hmac.Equal(record.MAC, v.log.keptMAC(raw.Key, record)) {
				v.problem("the changes that pruning kept in %s were inserted or changed", raw.Key)
			}
		}
	}
	if found < pruned.Kept.Records {
		v.problem("some of the changes that pruning kept were removed")
	}
	return nil
}

func (v *verifier) checkLines(r run) {
	forged := []byte(`{"event":"` + events.AuditForged + `"`)
	sequence := r.first
	for line := range bytes.Lines(r.lines) {
		hash := maphash.Bytes(v.seed, line)
		if _, repeated := v.seen[hash]; repeated {
			v.problem("event %d is an inserted copy of an earlier event", sequence)
		}
		if bytes.HasPrefix(line, forged) {
			v.problem("event %d was inserted or changed before it was sealed", sequence)
		}
		v.seen[hash] = struct{}{}
		sequence++
	}
}

func (v *verifier) checkTail(t *tail) {
	if v.at.Last < t.head.Last {
		v.problem("events %d to %d were removed", v.at.Last+1, t.head.Last)
	} else if v.at.Last > t.head.Last || !bytes.Equal(v.at.Digest, t.head.Digest) {
		v.problem("the head record does not match the last segment")
	}
	if v.kept.Last > 0 && !v.keptFound {
		v.problem("the log no longer holds the given head at event %d: it was cut back or replaced", v.kept.Last)
	}
	for _, pending := range t.pending {
		v.checkLines(pending.run)
	}
}
