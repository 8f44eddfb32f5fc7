package local

import (
	"bytes"
	"context"
	"crypto/hmac"
	"errors"
	"fmt"
	"hash/maphash"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

const maxProblems = 100

// VerifyEvents checks the retained log at one revision. keptHead is empty, or
// the head of an earlier report.
func (s *Store) VerifyEvents(ctx context.Context, keptHead string) (types.AuditReport, error) {
	v := &verifier{store: s, seed: maphash.MakeSeed(), seen: map[uint64]struct{}{}}
	if keptHead != "" {
		if _, err := fmt.Sscanf(keptHead, "%d:%x", &v.kept.Last, &v.kept.Digest); err != nil || v.kept.Last <= 0 {
			return types.AuditReport{}, types.BadField("head", "is not a head that a verification printed")
		}
	}
	t, err := s.readTail(ctx)
	if errors.Is(err, errAuditHead) {
		return types.AuditReport{Problems: []string{errAuditHead.Message}}, nil
	} else if err != nil {
		return types.AuditReport{}, trace.Wrap(err)
	}
	pruned, prunedRevision, err := s.readPruned(ctx, clientv3.WithRev(t.revision))
	if err != nil {
		return types.AuditReport{}, trace.Wrap(err)
	}
	if prunedRevision != 0 && !hmac.Equal(pruned.MAC, s.prunedMAC(pruned)) {
		v.problem("the record of pruning is forged")
		pruned = prunedRecord{}
	}
	if keptHead != "" && v.kept.Last < pruned.Through {
		return types.AuditReport{}, types.BadField("head", "is older than the retained log, which begins at event %d", pruned.Through+1)
	}

	v.advance(auditHead{Last: pruned.Through, Digest: pruned.Digest})
	for kvs, err := range s.chunks(ctx, within(segmentsDir), 128, clientv3.WithRev(t.revision)) {
		if err != nil {
			return types.AuditReport{}, trace.Wrap(err)
		}
		for _, kv := range kvs {
			v.segment(kv)
		}
	}
	v.end(t)
	report := types.AuditReport{First: pruned.Through + 1, Last: t.head.Last, Unsealed: t.last() - t.head.Last, Problems: v.problems}
	if t.head.Last > 0 {
		report.Head = fmt.Sprintf("%d:%x", t.head.Last, t.head.Digest)
	}
	return report, nil
}

type verifier struct {
	store *Store
	// at is the end of the chain so far.
	at        auditHead
	kept      auditHead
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

func (v *verifier) advance(to auditHead) {
	v.at = to
	v.keptFound = v.keptFound || (to.Last == v.kept.Last && bytes.Equal(to.Digest, v.kept.Digest))
}

func (v *verifier) segment(kv keyValue) {
	header, lines, ok := splitSegment(kv)
	r := v.store.segmentRun(kv)
	if !ok || header.Last != r.last || header.Last <= v.at.Last {
		v.problem("a segment after event %d was inserted, moved or damaged", v.at.Last)
		return
	}
	if header.First > v.at.Last+1 {
		v.problem("events %d to %d were removed", v.at.Last+1, header.First-1)
	}
	switch authentic := hmac.Equal(header.Digest, v.store.segmentDigest(header, lines)); {
	case !authentic && r.first > header.First:
		v.problem("an event was removed among events %d to %d", header.First, header.Last)
	case !authentic && r.first < header.First:
		v.problem("an event was inserted among events %d to %d", header.First, header.Last)
	case !authentic:
		v.problem("an event was changed among events %d to %d", header.First, header.Last)
	case header.First <= v.at.Last+1 && !bytes.Equal(header.Previous, v.at.Digest):
		v.problem("events %d to %d do not continue the chain before them", header.First, header.Last)
	default:
		v.lines(r)
	}
	v.advance(auditHead{Last: header.Last, Digest: header.Digest})
}

func (v *verifier) lines(r run) {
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

func (v *verifier) end(t *tail) {
	if v.at.Last < t.head.Last {
		v.problem("events %d to %d were removed", v.at.Last+1, t.head.Last)
	} else if v.at.Last > t.head.Last || !bytes.Equal(v.at.Digest, t.head.Digest) {
		v.problem("the head record does not match the last segment")
	}
	if v.kept.Last > 0 && !v.keptFound {
		v.problem("the log no longer holds the given head at event %d: it was cut back or replaced", v.kept.Last)
	}
	for _, p := range t.pending {
		v.lines(p.run)
	}
}
