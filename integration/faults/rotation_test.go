//go:build faults

package faults

import (
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

// mishap strikes while a plugin of each model is held at each moment of its rotation.
// So one wait for a lease covers them all.
type mishap struct {
	name string
	// loses means that the held requests and replies never arrive.
	loses  bool
	strike func(s *system, held []*subject, release func())
}

// Those that lose calls come first. The plugins of earlier mishaps go on rotating
// through the later ones, which must therefore cost no swap.
var mishaps = []mishap{
	{"kill", true, func(s *system, _ []*subject, release func()) {
		leader, standby := s.roles()
		_ = leader.Stop(os.Kill)
		release()
		s.endLease()
		s.await("the standby takes over", standby.leads)
		s.restart(leader)
	}},
	{"loss", true, func(_ *system, _ []*subject, release func()) { release() }},
	{"pause", false, func(s *system, held []*subject, release func()) {
		leader, standby := s.roles()
		require.NoError(s.t, leader.Signal(syscall.SIGSTOP))
		s.await("the standby takes over", standby.leads)
		for _, p := range held {
			if p.trap.call == makeCall {
				s.await("the next leader takes up "+p.plugin, p.isReconciled)
			}
		}
		release()
		require.NoError(s.t, leader.Signal(syscall.SIGCONT))
	}},
	{"outage", false, func(s *system, _ []*subject, release func()) {
		for _, member := range s.etcd.Members {
			_ = member.Stop(os.Kill)
		}
		release()
		time.Sleep(pastALease)
		for _, member := range s.etcd.Members {
			require.NoError(s.t, member.Start())
		}
	}},
}

// endLease saves the wait for the lease of a leader that is dead.
func (s *system) endLease() {
	key, err := s.etcd.Client.Get(s.t.Context(), leaderKey)
	require.NoError(s.t, err)
	for _, held := range key.Kvs {
		_, _ = s.etcd.Client.Revoke(s.t.Context(), clientv3.LeaseID(held.Lease)) // It may just have run out.
	}
}

const (
	pastALease = 12 * time.Second
	often      = 10 * time.Second
	seldom     = 30 * 24 * time.Hour
)

func TestRotationSurvivesFaultsAtEachCall(t *testing.T) {
	s := startSystem(t)
	surfaces := expose(s)
	var subjects []*subject
	for _, m := range mishaps {
		began := time.Now()
		subjects = append(subjects, m.befall(s)...)
		t.Logf("%s (%v)", m.name, time.Since(began).Round(100*time.Millisecond))
	}
	surfaces.look(subjects)

	for _, p := range subjects {
		p.rotateEvery(seldom)
	}
	calm := time.Now()
	for _, p := range subjects {
		p.awaitRest(calm)
	}
	for _, p := range subjects {
		t.Run(p.plugin, p.check)
	}
	surfaces.look(subjects)
	surfaces.requireNoMadeSecret(subjects)
}

// befall returns the plugins that it made for the purpose.
func (m mishap) befall(s *system) []*subject {
	released := make(chan struct{})
	release := sync.OnceFunc(func() { close(released) })
	defer release()
	var subjects []*subject
	for _, at := range []moment{beforeRevoke, afterRevoke, beforeMake, afterMake} {
		for _, open := range accounts {
			if a := open(s.t); at.call == makeCall || a.model.Overlaps() {
				subjects = append(subjects, newSubject(s, m, a, &trap{moment: at, release: released}))
			}
		}
	}
	// A call that makes is held last and briefly, as its timeout would be one more fault.
	firstMake := slices.IndexFunc(subjects, func(p *subject) bool { return p.trap.call == makeCall })
	runIntoTraps(subjects[:firstMake])
	runIntoTraps(subjects[firstMake:])
	m.strike(s, subjects, release)
	s.awaitHealthy()
	return subjects
}

func runIntoTraps(subjects []*subject) {
	for _, p := range subjects {
		p.await(p.plugin+" runs", func() bool { return p.status().Code == types.StatusRunning })
		start := types.RotationRequest{Plugin: p.plugin, Action: types.RotationStart}
		_, err := p.proxy.SteerRotation(p.t.Context(), start)
		require.NoError(p.t, err)
		p.rotateEvery(often)
	}
	for _, p := range subjects {
		p.await(p.plugin+" reaches its trap", p.trap.holding.Load)
	}
}

func newSubject(s *system, m mishap, a account, held *trap) *subject {
	held.vendor = a.Vendor
	held.lose.Store(m.loses)
	p := &subject{system: s, account: a, trap: held, plugin: m.name + "-" + a.name + "-" + held.name}
	p.settings = a.Settings(serve(s.t, held))
	p.settings["sync_interval"] = "2s"
	req := p.request(seldom)
	req.Credentials = []types.PluginStaticCredentials{testkit.Resource("", a.pasted)}
	_, err := s.proxy.CreatePlugin(s.t.Context(), req)
	require.NoError(s.t, err)
	return p
}
