package standin

import (
	"net/http"
	"net/http/httptest"
	"time"
)

// LoseReplies serves the next count requests for which when is true, and hangs up
// in place of each reply. The vendor has done what was asked, and the caller cannot know.
func (v *Vendor) LoseReplies(count int, when func(*http.Request) bool) {
	isLost := func(r *http.Request) bool { return count > 0 && when(r) }
	v.Intercept(isLost, func(w http.ResponseWriter, r *http.Request) {
		count--
		v.mux.ServeHTTP(httptest.NewRecorder(), r)
		DropConnection(w, r)
	})
}

// SetLag makes a vendor that can rotate slow to know a new credential, as its
// replicas are: for that long it refuses logins with it, and leaves it out of lists.
func (v *Vendor) SetLag(lag time.Duration) { v.Update(func() { v.lag = lag }) }

// hasSpread reports whether a credential that was made at the given time is known everywhere.
func (v *Vendor) hasSpread(made time.Time) bool { return v.clock.Since(made) >= v.lag }
