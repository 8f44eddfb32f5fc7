package web

import (
	"sync"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

// verificationRest is how many times as long as a verification took it is shown again.
// So a small log is verified for each page, and a large one costs the server little.
const verificationRest = 50

// verification is the outcome of verifying the audit log.
type verification struct {
	types.AuditReport
	At time.Time
	// Error is set if the log could not be verified either way.
	Error string
}

// lastVerification is the only thing that a proxy remembers.
type lastVerification struct {
	mu      sync.Mutex
	outcome verification
	// goodUntil is in real time.
	goodUntil time.Time
}

func (v *visit) verify() verification {
	last := &v.verified
	last.mu.Lock()
	defer last.mu.Unlock()
	began := time.Now()
	if began.Before(last.goodUntil) {
		return last.outcome
	}
	report, err := v.API.VerifyEvents(v.ctx, "")
	if err != nil {
		return verification{Error: v.explain(err)}
	}
	last.outcome = verification{AuditReport: report, At: v.Clock.Now()}
	last.goodUntil = time.Now().Add(verificationRest * time.Since(began))
	return last.outcome
}
