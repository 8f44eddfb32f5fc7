package plugintest

import (
	"bytes"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
)

func isRead(r *http.Request) bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

// writeLog watches a Make at a sound vendor. Logins are writes too, so the last
// write is taken for the one that makes the credential.
type writeLog struct {
	vendor http.Handler

	mu    sync.Mutex
	count int
	// lastReply holds the new secret, if the vendor chose it.
	lastReply []byte
}

func (l *writeLog) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	recorded := httptest.NewRecorder()
	l.vendor.ServeHTTP(recorded, r)
	if !isRead(r) {
		l.mu.Lock()
		l.count++
		l.lastReply = recorded.Body.Bytes()
		l.mu.Unlock()
	}
	maps.Copy(w.Header(), recorded.Header())
	w.WriteHeader(recorded.Code)
	_, _ = w.Write(recorded.Body.Bytes())
}

// spoiler keeps the request that makes a credential, and each repeat of it, from
// the vendor. So no fault costs the credential in use, even in a swap.
type spoiler struct {
	vendor    http.Handler
	misbehave misbehaviour

	mu sync.Mutex
	// writesLeft counts down to that request, and target is its method and path.
	writesLeft int
	target     string
	sent       int
}

func (s *spoiler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.takes(r) {
		s.misbehave(w, r, s.vendor)
		return
	}
	s.vendor.ServeHTTP(w, r)
}

func (s *spoiler) takes(r *http.Request) bool {
	if isRead(r) {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	request := r.Method + " " + r.URL.Path
	s.writesLeft--
	if s.writesLeft == 0 {
		s.target = request
	}
	if request != s.target {
		return false
	}
	s.sent++
	return true
}

func (s *spoiler) timesSent() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sent
}

// echo answers with the request's body and an earlier reply, one of which holds a new secret.
func echo(status int, earlierReply []byte) misbehaviour {
	return func(w http.ResponseWriter, r *http.Request, vendor http.Handler) bool {
		request, _ := io.ReadAll(r.Body)
		body := bytes.Join([][]byte{earlierReply, request}, []byte("\n"))
		return answer(status, "application/json", string(body))(w, r, vendor)
	}
}
