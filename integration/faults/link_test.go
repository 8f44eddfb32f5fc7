//go:build faults

package faults

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

// link is a TCP relay that can lose what goes one way, and cut its connections.
type link struct {
	addr                      string
	loseRequests, loseReplies atomic.Bool

	mu    sync.Mutex
	conns map[net.Conn]bool
}

func newLink(t *testing.T, target string) *link {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	l := &link{addr: listener.Addr().String(), conns: map[net.Conn]bool{}}
	t.Cleanup(func() {
		_ = listener.Close()
		l.cut()
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := new(net.Dialer).DialContext(context.Background(), "tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			l.mu.Lock()
			l.conns[near] = true
			l.mu.Unlock()
			go relay(far, near, &l.loseRequests)
			go relay(near, far, &l.loseReplies)
		}
	}()
	return l
}

func relay(to, from net.Conn, lose *atomic.Bool) {
	defer to.Close()
	buffer, broken := make([]byte, 32<<10), false
	for {
		n, err := from.Read(buffer)
		// A stream that has lost bytes never carries any again.
		if broken = broken || lose.Load(); !broken {
			_, _ = to.Write(buffer[:n])
		}
		if err != nil {
			return
		}
	}
}

// cut ends the loss and all open connections.
func (l *link) cut() {
	l.loseRequests.Store(false)
	l.loseReplies.Store(false)
	l.mu.Lock()
	defer l.mu.Unlock()
	for conn := range l.conns {
		_ = conn.Close()
	}
	clear(l.conns)
}
