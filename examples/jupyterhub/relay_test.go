//go:build linux

package jupyterhub_test

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

// relay passes requests on to the hub, and can lose the replies.
type relay struct {
	hub      http.Handler
	underWay atomic.Int64

	mu sync.Mutex
	// toLose counts, by method, the successes whose reply is still to be lost.
	toLose map[string]int
	minted []token
}

func newRelay(t *testing.T, h *hub) *relay {
	target, err := url.Parse(h.url)
	require.NoError(t, err)
	return &relay{hub: httputil.NewSingleHostReverseProxy(target), toLose: map[string]int{}}
}

func (r *relay) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	r.underWay.Add(1)
	defer r.underWay.Add(-1)
	reply := httptest.NewRecorder()
	r.hub.ServeHTTP(reply, req)
	if r.witness(req.Method, reply) {
		panic(http.ErrAbortHandler)
	}
	maps.Copy(w.Header(), reply.Header())
	w.WriteHeader(reply.Code)
	_, _ = reply.Body.WriteTo(w)
}

func (r *relay) witness(method string, reply *httptest.ResponseRecorder) (lose bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var made token
	if reply.Code == http.StatusCreated && json.Unmarshal(reply.Body.Bytes(), &made) == nil {
		r.minted = append(r.minted, made)
	}
	if reply.Code >= http.StatusMultipleChoices || r.toLose[method] == 0 {
		return false
	}
	r.toLose[method]--
	return true
}

func (r *relay) lose(method string, count int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.toLose[method] = count
}

func (r *relay) stillToLose() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.toLose[http.MethodPost] + r.toLose[http.MethodDelete]
}

// mintedTokens includes those whose reply was lost.
func (r *relay) mintedTokens() []token {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.minted)
}
