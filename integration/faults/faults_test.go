//go:build faults

package faults

import (
	"context"
	"encoding/json"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
)

var (
	seed  = flag.Uint64("seed", 1, "chooses the faults and the calls; how they interleave is up to the machine")
	count = flag.Int("faults", len(faults), "how many faults to inject")
	only  = flag.String("only", "", "inject only the faults whose name holds this")
)

// run is one system under one series of faults.
type run struct {
	*workload
	witness     *witness
	follower    *follower
	lastRestore time.Time
	random      *rand.Rand
	takeovers   map[string][]time.Duration
	problems    []string
}

func TestFaults(t *testing.T) {
	random := rand.New(rand.NewPCG(*seed, 0))
	var series []fault
	chosen := slices.DeleteFunc(slices.Clone(faults), func(f fault) bool { return !strings.Contains(f.name, *only) })
	require.NotEmpty(t, chosen)
	for len(series) < *count {
		for _, i := range random.Perm(len(chosen)) {
			series = append(series, chosen[i])
		}
	}
	r := endure(startSystem(t), series[:*count])
	require.Empty(t, r.problems)
	r.awaitConvergence()
	for after, times := range r.takeovers {
		slices.Sort(times)
		t.Logf("Takeover after %s: median %v, at most %v, of %d",
			after, times[len(times)/2], slices.Max(times), len(times))
	}
}

func TestTheHarnessCatchesADroppedGuard(t *testing.T) {
	flags := plant(t, "lib/services/local/plugin_record.go", "t.IfUnchanged(plugin.key(), plugin.raw.Modified)", "")
	calm := fault{"none", func(r *run) { r.linger(time.Second) }}
	problems := endure(startSystem(t, flags...), []fault{calm}).problems
	require.Contains(t, strings.Join(problems, "\n"), "not linearizable")
}

func TestTheHarnessCatchesADroppedFence(t *testing.T) {
	flags := plant(t, "internal/store/backend/commit.go",
		"slices.Concat(t.guards, t.backend.fence)", "slices.Clone(t.guards)")
	// The old leader's write races with its noticing, so it gets several chances.
	r := endure(startSystem(t, flags...), slices.Repeat([]fault{{"depose the leader in mid-sync", deposeLeader}}, 3))
	require.Contains(t, strings.Join(r.problems, "\n"), "a stale leader")
}

// plant returns the flags that build the server with one piece of the store replaced.
func plant(t *testing.T, file, original, replacement string) []string {
	path, err := filepath.Abs("../../" + file)
	require.NoError(t, err)
	source, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Contains(t, string(source), original)
	planted := filepath.Join(t.TempDir(), "planted.go")
	overlay := filepath.Join(t.TempDir(), "overlay.json")
	require.NoError(t, os.WriteFile(planted, []byte(strings.Replace(string(source), original, replacement, 1)), 0o600))
	mapping, err := json.Marshal(map[string]map[string]string{"Replace": {path: planted}})
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(overlay, mapping, 0o600))
	return []string{"-overlay", overlay}
}

// endure injects the faults one after another under load, and then checks everything.
func endure(s *system, series []fault) *run {
	r := &run{
		workload: &workload{system: s, began: time.Now(), latest: map[string][]string{}},
		witness:  startWitness(s), random: rand.New(rand.NewPCG(*seed, 1)), takeovers: map[string][]time.Duration{},
	}
	r.follower = startFollower(s)
	stop := r.startClients()
	defer stop()
	for i, f := range series {
		r.epoch.Store(int64(i))
		r.linger(400 * time.Millisecond)
		began := time.Now()
		f.inject(r)
		r.awaitHealthy()
		r.compact()
		s.t.Logf("%3d. %s (%v)", i+1, f.name, time.Since(began).Round(100*time.Millisecond))
		// Earlier plugins make way, once a list has shown what became of them.
		r.callEach(int64(i-2), list, deletePlugin)
	}
	stop()
	for epoch := range series {
		r.callEach(int64(epoch), list)
	}
	followed := r.follower.catchUpAndStop()
	r.checkHistory(len(series), followed)
	r.checkEvents(followed, r.checkRecords())
	r.witness.mu.Lock()
	defer r.witness.mu.Unlock()
	r.problems = append(r.problems, r.witness.problems...)
	return r
}

func (r *run) callEach(epoch int64, verbs ...verb) {
	for i := 0; i < pluginsPerEpoch && epoch >= 0; i++ {
		for _, verb := range verbs {
			r.record(r.admin, r.proxy, call{verb: verb, plugin: pluginName(epoch, i)}, time.Minute)
		}
	}
}

func (r *run) startClients() (stop func()) {
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	for i := range clients {
		addrs := []string{r.servers[i%2].front.addr, r.servers[1-i%2].front.addr}
		admin, proxy := r.dial(types.RoleAdmin, addrs...), r.dial(types.RoleProxy, addrs...)
		timeout := patience
		if i == 0 {
			timeout = impatience
		}
		running.Go(func() { r.runClient(ctx, admin, proxy, rand.New(rand.NewPCG(*seed, uint64(2+i))), timeout) })
	}
	return func() {
		cancel()
		running.Wait()
	}
}
