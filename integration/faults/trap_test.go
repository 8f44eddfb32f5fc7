//go:build faults

package faults

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"sync/atomic"

	"github.com/plugsafe/plugsafe/internal/testonly/standin"
)

// moment is a place in a rotation at which a fault can strike.
type moment struct {
	name string
	// call matches the path of a vendor's call, and after says that the vendor has carried it out.
	call  *regexp.Regexp
	after bool
}

var (
	makeCall   = regexp.MustCompile(`/(addPassword|addKey|change-password|rotate)$`)
	revokeCall = regexp.MustCompile(`/(removePassword|removeKey)$`)

	beforeMake   = moment{"before-make", makeCall, false}
	afterMake    = moment{"after-make", makeCall, true}
	beforeRevoke = moment{"before-revoke", revokeCall, false}
	afterRevoke  = moment{"after-revoke", revokeCall, true}
)

// trap stands before a vendor, and holds the first call of one kind at its moment.
type trap struct {
	moment
	vendor http.Handler
	sprung atomic.Bool
	// holding is set once the call is held. It goes on when release is closed, unless lose is set.
	holding, lose atomic.Bool
	release       chan struct{}
}

func (p *trap) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !p.call.MatchString(r.URL.Path) || p.sprung.Swap(true) {
		p.vendor.ServeHTTP(w, r)
		return
	}
	standin.PeekBody(r) // The sender may be gone by the time that the vendor reads it.
	reply := httptest.NewRecorder()
	if p.after {
		p.vendor.ServeHTTP(reply, r)
	}
	p.holding.Store(true)
	<-p.release
	if p.lose.Load() {
		standin.DropConnection(w, r)
	}
	if !p.after {
		p.vendor.ServeHTTP(reply, r)
	}
	standin.Answer(reply.Code, reply.Body.String())(w, r)
}
