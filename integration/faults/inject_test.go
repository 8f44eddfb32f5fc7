//go:build faults

package faults

import (
	"context"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
)

// fault breaks something, lets the clients run into it, and mends it.
type fault struct {
	name   string
	inject func(*run)
}

var faults = []fault{
	{"stop the leader", func(r *run) {
		leader, standby := r.roles()
		r.timeTakeover("a clean stop", standby, func() { require.NoError(r.t, leader.Signal(syscall.SIGTERM)) })
		_ = leader.Stop(syscall.Signal(0))
		r.restart(leader)
	}},
	{"kill the leader", func(r *run) {
		leader, standby := r.roles()
		r.timeTakeover("a crash", standby, func() { _ = leader.Stop(os.Kill) })
		r.restart(leader)
	}},
	{"pause the leader past its lease", func(r *run) {
		leader, standby := r.roles()
		r.timeTakeover("a pause", standby, func() { require.NoError(r.t, leader.Signal(syscall.SIGSTOP)) })
		require.NoError(r.t, leader.Signal(syscall.SIGCONT))
	}},
	{"cut the leader off from etcd", func(r *run) {
		leader, standby := r.roles()
		r.timeTakeover("a partition", standby, func() {
			each(leader.behind, func(l *link) { l.loseRequests.Store(true) })
		})
		if leader.leads() {
			r.witness.report("the leader still ran its plugins when another took over")
		}
		each(leader.behind, (*link).cut)
	}},
	{"depose the leader in mid-sync", deposeLeader},
	{"kill the standby", func(r *run) {
		_, standby := r.roles()
		_ = standby.Stop(os.Kill)
		r.linger(time.Second)
		r.restart(standby)
	}},
	{"stop all servers", func(r *run) {
		signal := []os.Signal{syscall.SIGTERM, os.Kill}[r.random.IntN(2)]
		for _, v := range r.servers {
			_ = v.Stop(signal)
		}
		r.linger(3 * time.Second)
		for _, v := range r.servers {
			r.restart(v)
		}
	}},
	{"restore a snapshot of etcd", restoreSnapshot},
	{"kill a member", func(r *run) {
		member := r.etcd.Members[r.random.IntN(3)]
		_ = member.Stop(os.Kill)
		r.linger(3 * time.Second)
		require.NoError(r.t, member.Start())
	}},
	{"pause a member", func(r *run) {
		member := r.etcd.Members[r.random.IntN(3)]
		require.NoError(r.t, member.Signal(syscall.SIGSTOP))
		r.linger(4 * time.Second)
		require.NoError(r.t, member.Signal(syscall.SIGCONT))
	}},
	{"cut connections before a commit", func(r *run) { r.cutRepeatedly(func(l *link) { l.loseRequests.Store(true) }) }},
	{"cut connections after a commit", func(r *run) { r.cutRepeatedly(func(l *link) { l.loseReplies.Store(true) }) }},
	{"compact under a watch", func(r *run) {
		leader, _ := r.roles()
		each(leader.behind, func(l *link) { l.loseReplies.Store(true) })
		r.linger(2500 * time.Millisecond)
		r.compact()
		each(leader.behind, (*link).cut)
	}},
	{"fill the quota", fillQuota},
	{"kill a server that rotates the keys", func(r *run) {
		_, standby := r.roles()
		admin := r.dial(types.RoleAdmin, standby.addr)
		// The rotation may get to its end before the signal does.
		_ = admin.RotateKeys(r.t.Context(), func(types.KeyProgress) { _ = standby.Stop(os.Kill) })
		_, _ = standby.Stop(os.Kill), admin.Close()
		r.restart(standby)
		r.await("the keys are rotated", func() bool {
			return r.admin.RotateKeys(r.t.Context(), func(types.KeyProgress) {}) == nil
		})
	}},
}

func each(links []*link, do func(*link)) {
	for _, l := range links {
		do(l)
	}
}

// linger waits between half of d and all of it.
func (r *run) linger(d time.Duration) { time.Sleep(d/2 + time.Duration(r.random.Int64N(int64(d/2)))) }

func (r *run) timeTakeover(after string, standby *server, inject func()) {
	began := time.Now()
	inject()
	r.await("the standby takes over", standby.leads)
	r.noteTakeover(after, began)
}

func (r *run) noteTakeover(after string, began time.Time) {
	r.takeovers[after] = append(r.takeovers[after], time.Since(began).Round(10*time.Millisecond))
}

// cutRepeatedly hits the links of the clients, and those to etcd.
func (r *run) cutRepeatedly(lose func(*link)) {
	for i := range 6 {
		v := r.servers[r.random.IntN(2)]
		links := []*link{r.servers[0].front, r.servers[1].front}
		if i%3 == 2 {
			links = v.behind
		}
		each(links, lose)
		r.linger(150 * time.Millisecond)
		each(links, (*link).cut)
		r.linger(400 * time.Millisecond)
	}
}

// deposeLeader takes the lease away while the leader waits for the beacon's
// vendor, and lets the reply through once the next leader has synced. The old
// one has not noticed yet, so only the fence can stop its write.
func deposeLeader(r *run) {
	leader, _ := r.roles()
	held := make(chan chan struct{})
	r.witness.hold.Store(&held)
	release := <-held
	count := r.witness.replies.Load()
	key, err := r.etcd.Client.Get(r.t.Context(), leaderKey)
	require.NoError(r.t, err)
	if len(key.Kvs) == 0 {
		close(release)
		return
	}
	// Paused, it cannot win again or renew. It resumes with the reply in its socket.
	require.NoError(r.t, leader.Signal(syscall.SIGSTOP))
	_, err = r.etcd.Client.Revoke(r.t.Context(), clientv3.LeaseID(key.Kvs[0].Lease))
	require.NoError(r.t, err)
	r.await("the next leader syncs", func() bool { return r.witness.stored.Load() > count })
	close(release)
	require.NoError(r.t, leader.Signal(syscall.SIGCONT))
}

func (r *run) compact() {
	ctx, cancel := context.WithTimeout(r.t.Context(), 10*time.Second)
	defer cancel()
	if now, err := r.etcd.Client.Get(ctx, leaderKey); err == nil {
		_, _ = r.etcd.Client.Compact(ctx, now.Header.Revision) // It may be compacted that far already.
	}
}

func fillQuota(r *run) {
	ctx, filler := r.t.Context(), strings.Repeat("x", 1<<20)
	r.await("the store is full", func() bool {
		_, err := r.etcd.Client.Put(ctx, "/filler", filler)
		return err != nil && strings.Contains(err.Error(), "space exceeded")
	})
	r.linger(time.Second)
	patient := r.dialPatient(types.RoleAdmin)
	r.await("the store recovers", func() bool {
		status, err := patient.RecoverStore(ctx, false)
		require.True(r.t, err == nil || trace.IsConnectionProblem(err) || trace.IsLimitExceeded(err), "%v", err)
		return err == nil && !status.Full
	})
}
