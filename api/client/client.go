// Package client is the Go client of the auth server's gRPC API.
//
// Errors have the kinds of github.com/gravitational/trace. A call that cannot
// reach one server moves to the next, and a write that is repeated that way is
// applied once. After an error for which trace.IsConnectionProblem is true, a
// write may or may not have been applied.
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"time"

	"github.com/gravitational/trace"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
	"github.com/plugsafe/plugsafe/internal/util/closed"
)

// Config says where the auth servers are and who the caller is.
type Config struct {
	// Addrs are the host:port addresses of auth servers that share one store.
	Addrs []string
	// TLS usually comes from [LoadIdentity]. It may be nil if DialOptions
	// carry the transport credentials.
	TLS         *tls.Config
	DialOptions []grpc.DialOption
	// AttemptTimeout bounds one attempt on one server. It defaults to 30 seconds,
	// which leaves room for a check with a vendor.
	AttemptTimeout time.Duration
	// RetryTimeout is how long a call goes on trying after its first failure.
	// It defaults to 15 seconds.
	RetryTimeout time.Duration
}

// CheckAndSetDefaults validates the configuration.
func (c *Config) CheckAndSetDefaults() error {
	if len(c.Addrs) == 0 {
		return trace.BadParameter("client.Config needs at least one address in Addrs")
	}
	if c.TLS == nil && len(c.DialOptions) == 0 {
		return trace.BadParameter("client.Config needs TLS, or transport credentials in DialOptions")
	}
	c.AttemptTimeout = cmp.Or(c.AttemptTimeout, 30*time.Second)
	c.RetryTimeout = cmp.Or(c.RetryTimeout, 15*time.Second)
	return nil
}

// Client calls the auth servers. It is safe for concurrent use.
type Client struct {
	closed.Marker
	pool    *pool
	rpc     pb.AuthServiceClient
	control pb.ControlServiceClient
	account pb.AccountServiceClient
}

// New returns a client that connects on its first call.
func New(cfg Config) (*Client, error) {
	if err := cfg.CheckAndSetDefaults(); err != nil {
		return nil, trace.Wrap(err)
	}
	pool := &pool{cfg: cfg, identity: identityFileOf(cfg.TLS), conns: make([]*connection, len(cfg.Addrs))}
	return &Client{
		pool:    pool,
		rpc:     pb.NewAuthServiceClient(pool),
		control: pb.NewControlServiceClient(pool),
		account: pb.NewAccountServiceClient(pool),
	}, nil
}

// Close ends the connections, and the calls on them.
func (c *Client) Close() error { return c.pool.close() }

// OnBehalfOf names, for the audit log, the person for whom a proxy makes the
// calls with the returned context, and that person's IP address. Either may be
// empty. The server ignores both from any role but the proxy's. It works
// for the in-process API too.
func OnBehalfOf(ctx context.Context, user, ip string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, wire.UserKey, user, wire.UserAddrKey, ip)
}
