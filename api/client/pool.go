package client

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/gravitational/trace"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

const retryPause = 100 * time.Millisecond

var errClosed = errors.New("the client is closed")

// pool is a connection that fails over. It stays with a server until that
// server fails.
type pool struct {
	cfg Config

	mu      sync.Mutex
	conns   []*grpc.ClientConn
	current int
	closed  bool
}

// Invoke implements [grpc.ClientConnInterface].
func (p *pool) Invoke(ctx context.Context, method string, request, reply any, opts ...grpc.CallOption) error {
	if message, ok := request.(proto.Message); ok {
		if err := wire.CheckSize(message); err != nil {
			return trace.Wrap(err)
		}
	}
	if isRead(method) {
		return p.invoke(ctx, method, request, reply, opts)
	}
	for {
		// An ID is barred by a refusal. If that reply was lost, only a new ID gets a true answer.
		withID := metadata.AppendToOutgoingContext(ctx, wire.RequestIDKey, rand.Text())
		if err := p.invoke(withID, method, request, reply, opts); !errors.Is(err, wire.ErrBarred) {
			return err
		}
	}
}

func (p *pool) invoke(ctx context.Context, method string, request, reply any, opts []grpc.CallOption) error {
	return p.retry(ctx, func(conn *grpc.ClientConn, again bool) error {
		attempt, cancel := context.WithTimeout(ctx, p.cfg.AttemptTimeout)
		defer cancel()
		if again {
			attempt = metadata.AppendToOutgoingContext(attempt, wire.RetryKey, "1")
		}
		return conn.Invoke(attempt, method, request, reply, opts...)
	})
}

func isRead(method string) bool {
	return strings.Contains(method, "/Get") || strings.Contains(method, "/List")
}

// NewStream implements [grpc.ClientConnInterface].
func (p *pool) NewStream(
	ctx context.Context, desc *grpc.StreamDesc, method string, opts ...grpc.CallOption,
) (stream grpc.ClientStream, err error) {
	err = p.retry(ctx, func(conn *grpc.ClientConn, _ bool) error {
		stream, err = conn.NewStream(ctx, desc, method, opts...)
		return err
	})
	return stream, err
}

func (p *pool) retry(ctx context.Context, attempt func(conn *grpc.ClientConn, again bool) error) error {
	var giveUp time.Time
	redialled := false
	for n := 1; ; n++ {
		conn, err := p.conn()
		if err != nil {
			return trace.Wrap(err)
		}
		err = attempt(conn, n > 1)
		if err == nil {
			return nil
		}
		if n == 1 {
			giveUp = time.Now().Add(p.cfg.RetryTimeout)
		}
		switch code := status.Code(err); {
		case ctx.Err() != nil:
			return wire.ErrorFromGRPC(status.FromContextError(ctx.Err()).Err())
		case code == codes.Unauthenticated && !redialled:
			// The identity file may have been renewed since this connection was made.
			redialled = true
			p.drop(conn)
			continue
		case code != codes.Unavailable && code != codes.DeadlineExceeded && code != codes.Canceled:
			return wire.ErrorFromGRPC(err)
		}
		p.leave(conn)
		if n%len(p.cfg.Addrs) != 0 {
			continue
		}
		if time.Now().After(giveUp) {
			return trace.ConnectionProblem(nil, "no answer from the auth server at %s: %s",
				strings.Join(p.cfg.Addrs, ", "), status.Convert(err).Message())
		}
		pause(ctx)
	}
}

func pause(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-time.After(retryPause):
	}
}

func (p *pool) conn() (*grpc.ClientConn, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, errClosed
	}
	if conn := p.conns[p.current]; conn != nil {
		return conn, nil
	}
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
		opts = append(opts, grpc.WithTransportCredentials(credentials.NewTLS(p.cfg.TLS)),
			grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 5 * time.Second}))
	}
	conn, err := grpc.NewClient("passthrough:///"+p.cfg.Addrs[p.current], append(opts, p.cfg.DialOptions...)...)
	p.conns[p.current] = conn
	return conn, trace.Wrap(err)
}

// leave moves to the next server, unless a concurrent call has done so.
func (p *pool) leave(conn *grpc.ClientConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.conns[p.current] == conn {
		p.current = (p.current + 1) % len(p.conns)
	}
}

func (p *pool) drop(conn *grpc.ClientConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := range p.conns {
		if p.conns[i] == conn {
			p.conns[i] = nil
			_ = conn.Close()
		}
	}
}

func (p *pool) close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	var errs []error
	for i, conn := range p.conns {
		if conn != nil {
			errs = append(errs, conn.Close())
			p.conns[i] = nil
		}
	}
	return trace.NewAggregate(errs...)
}
