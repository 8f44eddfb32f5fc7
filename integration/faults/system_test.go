//go:build faults

package faults

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
)

const quota = 64 << 20

// server is an auth server, with a link in front of it and one to each member.
type server struct {
	*etcdtest.Process
	dir    datadir.Dir
	addr   string
	front  *link
	behind []*link
}

// system is what the faults are done to.
type system struct {
	t       *testing.T
	etcd    *etcdtest.Cluster
	servers []*server
	okta    *standin.Okta
	oktaURL string
	// admin and proxy call the servers directly, not through the links.
	admin, proxy *client.Client
}

func startSystem(t *testing.T, buildFlags ...string) *system {
	dir, ctx := t.TempDir(), t.Context()
	member, err := etcdtest.Build(ctx, dir, "internal/testonly/cmd/etcdmember")
	require.NoError(t, err)
	binary, err := etcdtest.Build(ctx, dir, "cmd/plugsafe", buildFlags...)
	require.NoError(t, err)

	s := &system{t: t, okta: standin.NewOkta(clockwork.NewRealClock())}
	s.oktaURL = serve(t, s.okta)
	s.etcd, err = etcdtest.StartCluster(ctx, member, dir, 3, fmt.Sprint("--quota-backend-bytes=", quota))
	require.NoError(t, err)
	t.Cleanup(s.etcd.Close)

	// Both start at once on the empty store, and race to create the root key too.
	for _, name := range []string{"a", "b"} {
		v := &server{dir: datadir.Dir(filepath.Join(dir, name)), addr: etcdtest.FreeAddr()}
		v.front = newLink(t, v.addr)
		var endpoints []string
		for _, endpoint := range s.etcd.Endpoints {
			v.behind = append(v.behind, newLink(t, strings.TrimPrefix(endpoint, "http://")))
			endpoints = append(endpoints, v.behind[len(v.behind)-1].addr)
		}
		v.Process = &etcdtest.Process{Path: binary, Log: filepath.Join(dir, name+".log"), Args: []string{
			"start",
			"--roles=auth",
			"--data-dir", string(v.dir),
			"--auth-addr", v.addr,
			"--root-key-file", filepath.Join(dir, "root.key"),
			"--etcd-endpoints", strings.Join(endpoints, ","),
			"--allow-loopback-plugins",
			"--audit-max-size=8MiB",
		}}
		require.NoError(t, v.Start())
		t.Cleanup(func() {
			if t.Failed() {
				v.showFailure(t, name)
			}
			_ = v.Stop(os.Kill)
		})
		s.servers = append(s.servers, v)
	}
	s.await("the servers start", func() bool {
		return strings.Contains(s.servers[0].Output(), "is ready") &&
			strings.Contains(s.servers[1].Output(), "is ready")
	})
	direct := []string{s.servers[0].addr, s.servers[1].addr}
	s.admin, s.proxy = s.dial(types.RoleAdmin, direct...), s.dial(types.RoleProxy, direct...)
	return s
}

func serve(t *testing.T, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// dial returns a client that soon gives up on a server that hangs.
func (s *system) dial(role types.Role, addrs ...string) *client.Client {
	return s.dialWith(role, client.Config{
		Addrs:          addrs,
		AttemptTimeout: 1500 * time.Millisecond,
		RetryTimeout:   time.Minute,
	})
}

// dialPatient returns a client for calls that take long.
func (s *system) dialPatient(role types.Role) *client.Client {
	return s.dialWith(role, client.Config{Addrs: []string{s.servers[0].addr, s.servers[1].addr}})
}

func (s *system) dialWith(role types.Role, cfg client.Config) *client.Client {
	identity, err := client.LoadIdentity(s.servers[0].dir.Identity(role))
	require.NoError(s.t, err)
	cfg.TLS = identity
	c, err := client.New(cfg)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { _ = c.Close() })
	return c
}

func (s *system) await(what string, done func() bool) {
	s.t.Helper()
	for giveUp := time.Now().Add(90 * time.Second); !done(); time.Sleep(10 * time.Millisecond) {
		require.True(s.t, time.Now().Before(giveUp), "gave up waiting until %s", what)
	}
}

// showFailure logs the end of the server's log, and keeps all of it with the stacks of its goroutines.
func (v *server) showFailure(t *testing.T, name string) {
	output := v.Output()
	t.Logf("The end of the log of server %s:\n%s", name, output[max(len(output)-3000, 0):])
	_ = v.Signal(syscall.SIGCONT)
	exit := v.Stop(syscall.SIGQUIT)
	kept := filepath.Join(t.ArtifactDir(), name+".log")
	require.NoError(t, os.WriteFile(kept, []byte(v.Output()), 0o600))
	t.Logf("It ended with %v. With -artifacts, its stacks are in %s.", exit, kept)
}

// leads goes by the server's own word since it last started.
func (v *server) leads() bool {
	output := v.Output()
	started := strings.LastIndex(output, "now runs the plugins")
	stopped := strings.LastIndex(output, "has stopped the plugins")
	restarted := strings.LastIndex(output, restartMark)
	return started > max(stopped, restarted)
}

const restartMark = "-- restarted --\n"

func (s *system) restart(v *server) {
	log, err := os.OpenFile(v.Log, os.O_APPEND|os.O_WRONLY, 0)
	require.NoError(s.t, err)
	_, err = log.WriteString(restartMark)
	require.NoError(s.t, errors.Join(err, log.Close(), v.Start()))
}

// roles returns the leader and the other server.
func (s *system) roles() (leader, standby *server) {
	a, b := s.servers[0], s.servers[1]
	s.await("one server leads", func() bool {
		leader, standby = a, b
		if b.leads() {
			leader, standby = b, a
		}
		return leader.leads() && !standby.leads()
	})
	return leader, standby
}

// awaitHealthy returns when every member and both servers answer.
func (s *system) awaitHealthy() {
	require.NoError(s.t, s.etcd.AwaitHealthy(s.t.Context()))
	for _, v := range s.servers {
		c := s.dial(types.RoleAdmin, v.addr)
		ctx, cancel := context.WithTimeout(s.t.Context(), time.Minute)
		_, err := c.CountPlugins(ctx)
		cancel()
		require.NoError(s.t, errors.Join(err, c.Close()))
	}
	s.roles()
}
