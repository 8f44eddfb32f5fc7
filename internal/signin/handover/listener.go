package handover

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// ErrDeclined means that the person pressed Cancel.
var ErrDeclined = errors.New("the sign-in was cancelled in the browser")

// Listener is a command line that waits for the browser to come back.
type Listener struct {
	Request
	server *http.Server
	codes  chan types.Secret
}

// Listen waits on a port of loopback, or on any with 0, for the code that goes with publicKey.
func Listen(ctx context.Context, port uint16, publicKey []byte) (*Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", fmt.Sprintf("127.0.0.1:%d", port))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	digest := sha256.Sum256(publicKey)
	port = netip.MustParseAddrPort(listener.Addr().String()).Port()
	l := &Listener{
		Request: Request{KeyDigest: digest[:], port: port, state: rand.Text()},
		codes:   make(chan types.Secret, 1),
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+callbackPath, l.receive)
	l.server = &http.Server{Handler: mux, ReadHeaderTimeout: callTimeout}
	go func() { _ = l.server.Serve(listener) }()
	return l, nil
}

// Link is the page of proxy on which the person confirms.
func (l *Listener) Link(proxy *Proxy) string {
	return proxy.URL + ConfirmPath + "?" + l.query().Encode()
}

const page = `<!doctype html><html lang="en"><meta charset="utf-8"><meta name="color-scheme" content="light dark">
<title>Plugsafe</title><link rel="icon" href="data:,">
<body style="font: 16px system-ui, sans-serif; text-align: center; margin: 20vh 16px">
<h1>%s</h1><p>Close this tab, and go back to the terminal.</p></html>`

func (l *Listener) receive(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	if !types.NewSecret(query.Get("state")).Equal(types.NewSecret(l.state)) {
		http.Error(w, "This is not the sign-in that the terminal is waiting for.", http.StatusForbidden)
		return
	}
	code := types.NewSecret(query.Get("code"))
	title := "Confirmed"
	if code.IsZero() {
		title = "Cancelled"
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	_, _ = fmt.Fprintf(w, page, title)
	select {
	case l.codes <- code:
	default: // The tab was reloaded.
	}
}

// Wait returns the code that the browser brings.
func (l *Listener) Wait(ctx context.Context) (types.Secret, error) {
	select {
	case <-ctx.Done():
		return types.Secret{}, trace.Wrap(ctx.Err())
	case code := <-l.codes:
		if code.IsZero() {
			return code, ErrDeclined
		}
		return code, nil
	}
}

// Close lets the browser have its page first.
func (l *Listener) Close() {
	// A browser keeps spare connections open, for which a shutdown would wait.
	ctx, cancel := context.WithTimeout(context.Background(), 200*time.Millisecond)
	defer cancel()
	_ = l.server.Shutdown(ctx)
	_ = l.server.Close()
}
