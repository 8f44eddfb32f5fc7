// Package etcdtest runs etcd for this project's tests and benchmarks.
package etcdtest

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

// Cluster is etcd members as processes on loopback.
type Cluster struct {
	Members   []*Process
	Endpoints []string
	Client    *clientv3.Client
}

// StartCluster runs size members of the given etcd binary, and returns once they serve.
func StartCluster(ctx context.Context, binary, dir string, size int, flags ...string) (_ *Cluster, err error) {
	c := &Cluster{}
	var peers, named []string
	for i := range size {
		peers, c.Endpoints = append(peers, "http://"+FreeAddr()), append(c.Endpoints, "http://"+FreeAddr())
		named = append(named, fmt.Sprintf("m%d=%s", i, peers[i]))
	}
	defer func() {
		if err != nil {
			c.Close()
		}
	}()
	for i := range size {
		name := fmt.Sprintf("m%d", i)
		args := []string{
			"--name", name,
			"--data-dir", filepath.Join(dir, name),
			"--initial-cluster", strings.Join(named, ","),
			"--listen-peer-urls", peers[i],
			"--initial-advertise-peer-urls", peers[i],
			"--listen-client-urls", c.Endpoints[i],
			"--advertise-client-urls", c.Endpoints[i],
		}
		c.Members = append(c.Members, &Process{
			Path: binary,
			Log:  filepath.Join(dir, name+".log"),
			Args: append(args, flags...),
		})
		if err := c.Members[i].Start(); err != nil {
			return nil, trace.Wrap(err)
		}
	}
	c.awaitPorts(ctx)
	if c.Client, err = clientv3.New(clientv3.Config{Endpoints: c.Endpoints, Logger: zap.NewNop()}); err != nil {
		return nil, trace.Wrap(err)
	}
	return c, trace.Wrap(c.AwaitHealthy(ctx))
}

// awaitPorts spares the client a refused connection, after which gRPC waits a second.
// If a port stays closed, [Cluster.AwaitHealthy] says why.
func (c *Cluster) awaitPorts(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	for _, endpoint := range c.Endpoints {
		for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", strings.TrimPrefix(endpoint, "http://"))
			if err == nil {
				_ = conn.Close()
				break
			}
		}
	}
}

// AwaitHealthy returns once every member knows of a leader and a read goes through.
func (c *Cluster) AwaitHealthy(ctx context.Context) error {
	healthy := func() bool {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		for _, endpoint := range c.Endpoints {
			if status, err := c.Client.Status(ctx, endpoint); err != nil || status.Leader == 0 {
				return false
			}
		}
		_, err := c.Client.Get(ctx, "health")
		return err == nil
	}
	for giveUp := time.Now().Add(time.Minute); !healthy(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(giveUp) || ctx.Err() != nil {
			return trace.Errorf("etcd did not become healthy; the first member's log:\n%s", c.Members[0].Output())
		}
	}
	return nil
}

// Close kills the members.
func (c *Cluster) Close() {
	if c.Client != nil {
		_ = c.Client.Close()
	}
	for _, member := range c.Members {
		_ = member.Stop(os.Kill)
	}
}
