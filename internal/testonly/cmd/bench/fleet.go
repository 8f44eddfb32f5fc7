package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const rotations = 1000

// fleetResult is what a fresh process measured.
type fleetResult struct {
	Start, RotationP50, RotationP99 time.Duration
	Resident, PeakResident          uint64
}

// idleType reads its credential once for each start, and does nothing else.
func idleType(used func()) plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{Name: "idle", Credentials: []types.CredentialKind{types.CredentialAPIToken}},
		Check: func(ctx context.Context, env *plugins.Env) error {
			_, err := env.Credential(ctx)
			used()
			return err
		},
		Run: func(ctx context.Context, _ *plugins.Env) error {
			<-ctx.Done()
			return nil
		},
	}
}

// fleet stores plugins, then starts them in a new process, whose memory is theirs alone.
func fleet(ctx context.Context, out *report) error {
	var small time.Duration
	for _, size := range []int{1000, 10_000} {
		result, scanned, err := storeAndStart(ctx, size)
		if err != nil {
			return trace.Wrap(err)
		}
		out.add(fmt.Sprintf("start of %d, ms", size), millis(result.Start))
		if small == 0 {
			small = result.Start
			continue
		}
		out.add("scan at 10000, ms", millis(scanned))
		out.add("start of 10000, in scans", float64(result.Start)/float64(scanned))
		out.add("start of 10000 / start of 1000", float64(result.Start)/float64(small))
		out.add("resident with 10000 running, MB", float64(result.Resident)/1e6)
		out.add("peak resident, MB", float64(result.PeakResident)/1e6)
		out.add("rotation to first use, median, ms", millis(result.RotationP50))
		out.add("rotation to first use, p99, ms", millis(result.RotationP99))
	}
	return nil
}

func storeAndStart(ctx context.Context, size int) (result fleetResult, scanned time.Duration, err error) {
	dir, err := os.MkdirTemp("", "plugsafe-bench")
	if err != nil {
		return result, 0, trace.Wrap(err)
	}
	defer os.RemoveAll(dir)
	cfg := auth.Config{DisableManager: true, Types: []plugins.Type{idleType(nil)}}
	err = withRig(ctx, dir, cfg, func(r *rig) error {
		err := r.fill(ctx, 0, size, types.PluginSpec{Type: "idle"})
		if err == nil {
			scanned, err = scan(ctx, r.cfg.Etcd, 10)
		}
		return err
	})
	if err != nil {
		return result, 0, trace.Wrap(err)
	}
	child := exec.CommandContext(ctx, os.Args[0], "-start-fleet", dir)
	child.Stderr = os.Stderr
	output, err := child.Output()
	if err == nil {
		err = json.Unmarshal(output, &result)
	}
	return result, scanned, trace.Wrap(err)
}

func startFleet(ctx context.Context, dir string) error {
	var uses atomic.Int64
	used := make(chan time.Time, 1)
	typ := idleType(func() {
		uses.Add(1)
		select {
		case used <- time.Now():
		default:
		}
	})
	return withRig(ctx, dir, auth.Config{Types: []plugins.Type{typ}}, func(r *rig) error {
		var result fleetResult
		size, err := awaitRunning(ctx, r, &uses)
		if err != nil {
			return trace.Wrap(err)
		}
		result.Start = time.Since(r.started)

		// From before the call, which is earlier than its commit.
		latencies := make([]time.Duration, rotations)
		<-used
		for i := range latencies {
			asked := time.Now()
			name := pluginName(spread(i, size))
			options := types.WriteOptions{NoCheck: true}
			_, err := r.proxy.CreatePluginStaticCredentials(ctx, name, credential(), options)
			if err != nil {
				return trace.Wrap(err)
			}
			latencies[i] = (<-used).Sub(asked)
		}
		slices.Sort(latencies)
		result.RotationP50, result.RotationP99 = latencies[rotations/2], latencies[rotations*99/100]

		result.Resident, result.PeakResident = resident(os.Getpid())
		return json.NewEncoder(os.Stdout).Encode(result)
	})
}

// awaitRunning returns the number of plugins, once the stored status of each is running.
func awaitRunning(ctx context.Context, r *rig, uses *atomic.Int64) (int, error) {
	size := int64(0)
	for ; ; time.Sleep(2 * time.Millisecond) {
		if uses.Load() < size {
			continue // Counting statuses is work, so it waits until it can succeed.
		}
		counts, err := r.proxy.CountPlugins(ctx)
		size = counts[types.StatusRunning] + counts[types.StatusStarting]
		if err != nil || counts[types.StatusRunning] == size {
			return int(size), trace.Wrap(err)
		}
	}
}
