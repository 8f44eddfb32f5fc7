//go:build faults

package faults

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

func TestNoCallFailsWhileTheCAIsReplacedAndServersAreKilled(t *testing.T) {
	r := startCARotation(t)
	a, b := r.servers[0], r.servers[1]
	first := r.identity(a.dir.Identity(types.RoleAdmin)).CA

	r.keepCalling("a writer", r.writer("ci", r.file("ci")))
	r.keepCalling("a writer with a local identity", r.writer("local", b.dir.Identity(types.RoleProxy)))
	r.keepCalling("a follower", r.follower(a.dir.Identity(types.RoleProxy)))
	r.keepCalling("a proxy", r.startProxy(r.current, "edge").ready)
	r.keepCalling("the released CLI", r.lister(r.released, r.file("script")))
	r.keepCalling("the released CLI with a local identity", r.lister(r.released, a.dir.Identity(types.RoleAdmin)))
	oldProxy := r.startProxy(r.released, "old-edge")
	stopOldProxy := r.keepCalling("the released proxy", oldProxy.ready)
	r.startProxy(r.current, "idle")

	r.cutShort(a, layout.OldCA, "ca", "rotate")
	for _, v := range r.servers {
		r.await("the local identities follow", func() bool {
			return r.identity(v.dir.Identity(types.RoleAdmin)).CA != first &&
				r.identity(v.dir.Identity(types.RoleProxy)).CA != first
		})
	}
	r.killAndRestart(b)
	_, err := r.administer("ca", "finish")
	require.ErrorContains(t, err, "still on the old CA: ci, edge, idle, old-edge, script")

	for _, name := range []string{"ci", "edge", "idle", "old-edge", "script"} {
		_, err := r.administer("identities", "renew", name, "--out", r.file(name))
		require.NoError(t, err)
	}
	r.awaitHolders("old-edge") // It keeps its connection, as all of that release do.
	stopOldProxy()
	require.NoError(t, oldProxy.Stop(syscall.SIGTERM))
	r.keepCalling("the released proxy, restarted", r.startProxy(r.released, "old-edge").ready)
	r.killAndRestart(a)
	r.awaitHolders()

	r.cutShort(a, layout.Identities+"ci/", "ca", "finish")
	r.killAndRestart(b)
	status, err := r.administer("ca", "status")
	require.NoError(t, err)
	require.Contains(t, status, "No rotation is under way")
	require.Error(t, r.lister(r.released, r.file("kept"))(t.Context()))
	_, err = r.administer("audit", "verify")
	require.NoError(t, err)
}

// caRotation is two servers on a store whose CA and identities the release has made.
type caRotation struct {
	*upgrade
	// calls count the successes of each caller that is at work.
	calls map[string]*atomic.Int64
}

func startCARotation(t *testing.T) *caRotation {
	r := &caRotation{upgrade: startUpgrade(t), calls: map[string]*atomic.Int64{}}
	a := r.start("a", r.released)
	for _, name := range []string{"ci", "edge", "idle", "old-edge", "script"} {
		_, err := r.command(t.Context(), r.released, a.dir.Identity(types.RoleAdmin),
			"identities", "issue", name, "--out", r.file(name))
		require.NoError(t, err)
	}
	kept, err := os.ReadFile(r.file("script"))
	require.NoError(t, errors.Join(err, os.WriteFile(r.file("kept"), kept, 0o600), a.Stop(syscall.SIGTERM)))
	a.Path = r.current
	r.restartAndWait(a)
	r.start("b", r.current)
	return r
}

func (r *caRotation) file(name string) string { return filepath.Join(r.dir, name+".pem") }

func (r *caRotation) identity(path string) *pki.IdentityFile {
	file, err := pki.ReadIdentity(path)
	require.NoError(r.t, err)
	return file
}

func (r *caRotation) addrs() (addrs []string) {
	for _, v := range r.servers {
		addrs = append(addrs, v.addr)
	}
	return addrs
}

func (r *caRotation) command(ctx context.Context, binary, identity string, args ...string) (string, error) {
	args = append(args, "--identity", identity, "--auth-addr", strings.Join(r.addrs(), ","))
	output, err := exec.CommandContext(ctx, binary, args...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w: %s", err, output)
	}
	return string(output), nil
}

func (r *caRotation) administer(args ...string) (string, error) {
	return r.command(r.t.Context(), r.current, r.servers[1].dir.Identity(types.RoleAdmin), args...)
}

func (r *caRotation) awaitHolders(names ...string) {
	admin := r.client(r.servers[1].dir.Identity(types.RoleAdmin))
	r.await(fmt.Sprint("only ", names, " are on the old CA"), func() bool {
		status, err := admin.GetCAStatus(r.t.Context())
		require.NoError(r.t, err)
		hasName := func(holder types.OldCAHolder, name string) bool { return holder.Name == name }
		return slices.EqualFunc(status.Holders, names, hasName)
	})
}

// cutShort kills v at the command's first write under prefix. The command must go on at the other server.
func (r *caRotation) cutShort(v *server, prefix string, args ...string) {
	ctx, cancel := context.WithCancel(r.t.Context())
	defer cancel()
	writes := r.etcd.Client.Watch(ctx, layout.DefaultPrefix+prefix, clientv3.WithPrefix(), clientv3.WithCreatedNotify())
	<-writes
	ended := make(chan error, 1)
	go func() {
		_, err := r.administer(args...)
		ended <- err
	}()
	select {
	case <-writes:
	case <-time.After(time.Minute):
		r.t.Fatalf("%s has written nothing: %v", args, <-ended)
	}
	_ = v.Stop(os.Kill)
	require.NoError(r.t, <-ended)
	r.awaitProgress()
	r.restartAndWait(v)
}

func (r *caRotation) killAndRestart(v *server) {
	_ = v.Stop(os.Kill)
	r.awaitProgress()
	r.restartAndWait(v)
	r.awaitProgress()
}

func (r *caRotation) restartAndWait(v *server) {
	starts := strings.Count(v.Output(), "is ready")
	r.restart(v)
	r.await("the server is back", func() bool { return strings.Count(v.Output(), "is ready") > starts })
}
