package client

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gravitational/trace"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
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

	mu sync.Mutex
	// identity is nil unless the TLS configuration is from [LoadIdentity].
	identity *identityFile
	// conns has a place for each address. retired are former ones with calls under way.
	conns   []*connection
	retired []*connection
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
	return p.retry(ctx, func(conn *connection, again bool) error {
		defer p.release(conn)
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
	err = p.retry(ctx, func(conn *connection, _ bool) error {
		release := sync.OnceFunc(func() { p.release(conn) })
		atEnd := grpc.OnFinish(func(error) { go release() }) // The callback must not block.
		stream, err = conn.NewStream(ctx, desc, method, append(slices.Clip(opts), atEnd)...)
		if err != nil {
			release()
		}
		return err
	})
	return stream, err
}

// retry hands attempt a connection that it must release.
func (p *pool) retry(ctx context.Context, attempt func(conn *connection, again bool) error) error {
	var giveUp time.Time
	redialled := false
	for n := 1; ; n++ {
		conn, err := p.acquire()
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
			p.redial(conn)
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
