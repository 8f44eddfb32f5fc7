package client

import (
	"slices"
	"time"

	"github.com/gravitational/trace"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"

	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

// connection is to one server. The pool's lock guards calls.
type connection struct {
	*grpc.ClientConn
	calls int
}

// acquire returns the connection to the current server, for one call.
func (p *pool) acquire() (*connection, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, errClosed
	}
	if p.identity != nil && time.Since(p.identity.read) >= identityRecheck {
		p.followIdentity()
	}
	if p.conns[p.current] == nil {
		conn, err := p.dial(p.cfg.Addrs[p.current])
		if err != nil {
			return nil, trace.Wrap(err)
		}
		p.conns[p.current] = &connection{ClientConn: conn}
	}
	conn := p.conns[p.current]
	conn.calls++
	return conn, nil
}

func (p *pool) release(conn *connection) {
	p.mu.Lock()
	defer p.mu.Unlock()
	conn.calls--
	p.closeIdleRetired()
}

func (p *pool) dial(addr string) (*grpc.ClientConn, error) {
	opts := []grpc.DialOption{
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(wire.MaxReplyBytes)),
		grpc.WithStaticStreamWindowSize(wire.WindowBytes),
		grpc.WithStaticConnWindowSize(wire.WindowBytes),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff: backoff.Config{
				BaseDelay:  retryPause,
				Multiplier: 1.6,
				Jitter:     0.2,
				MaxDelay:   time.Second,
			},
			MinConnectTimeout: 5 * time.Second,
		}),
	}
	if p.cfg.TLS != nil {
		tlsConfig := p.cfg.TLS.Clone()
		if p.identity != nil {
			tlsConfig.RootCAs = p.identity.roots
		}
		opts = append(opts, grpc.WithTransportCredentials(credentials.NewTLS(tlsConfig)),
			grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 5 * time.Second}))
	}
	conn, err := grpc.NewClient("passthrough:///"+addr, append(opts, p.cfg.DialOptions...)...)
	return conn, trace.Wrap(err)
}

// leave moves to the next server, unless a concurrent call has done so.
func (p *pool) leave(conn *connection) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.conns[p.current] == conn {
		p.current = (p.current + 1) % len(p.conns)
	}
}

// redial has the next call make a new connection in place of conn.
func (p *pool) redial(conn *connection) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.followIdentity()
	if i := slices.Index(p.conns, conn); i >= 0 {
		p.retire(i)
	}
}

// serial is that of the certificate which the next call presents, if that comes from a file.
func (p *pool) serial() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.identity == nil {
		return ""
	}
	p.followIdentity()
	return p.identity.serial
}

// followIdentity retires every connection if the identity file has been renewed.
func (p *pool) followIdentity() {
	if p.identity == nil || !p.identity.reread() {
		return
	}
	for i := range p.conns {
		p.retire(i)
	}
}

// retire lets the calls on a connection finish, and starts no more there.
func (p *pool) retire(i int) {
	if p.conns[i] != nil {
		p.retired = append(p.retired, p.conns[i])
		p.conns[i] = nil
		p.closeIdleRetired()
	}
}

func (p *pool) closeIdleRetired() {
	var busy []*connection
	for _, conn := range p.retired {
		if conn.calls > 0 {
			busy = append(busy, conn)
		} else {
			_ = conn.Close()
		}
	}
	p.retired = busy
}

func (p *pool) close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	var errs []error
	for _, conn := range slices.Concat(p.conns, p.retired) {
		if conn != nil {
			errs = append(errs, conn.Close())
		}
	}
	clear(p.conns)
	p.retired = nil
	return trace.NewAggregate(errs...)
}
