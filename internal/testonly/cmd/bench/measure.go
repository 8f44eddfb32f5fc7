package main

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sync/errgroup"
)

const callers = 32

// report holds each figure's value in each run.
type report struct {
	names   []string
	figures map[string][]float64
}

func (r *report) add(name string, value float64) {
	if r.figures == nil {
		r.figures = map[string][]float64{}
	}
	if r.figures[name] == nil {
		r.names = append(r.names, name)
	}
	r.figures[name] = append(r.figures[name], value)
}

func (r *report) String() string {
	var out strings.Builder
	for _, name := range r.names {
		values := slices.Sorted(slices.Values(r.figures[name]))
		median := values[len(values)/2]
		fmt.Fprintf(&out, "  %-58s %9s  (%s to %s)\n",
			name, figure(median), figure(values[0]), figure(values[len(values)-1]))
	}
	return out.String()
}

func figure(value float64) string {
	if value >= 100 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}

// perSecond makes n calls from 32 callers, and returns their rate.
func perSecond(ctx context.Context, n int, call func(ctx context.Context, i int) error) (float64, error) {
	runtime.GC()
	var next atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	started := time.Now()
	for range callers {
		group.Go(func() error {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				if err := call(ctx, i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err := group.Wait()
	return float64(n) / time.Since(started).Seconds(), err
}

// meanTime makes n calls one after another, after one that is not counted.
func meanTime(n int, call func(i int) error) (time.Duration, error) {
	err := call(0)
	runtime.GC()
	started := time.Now()
	for i := 0; i < n && err == nil; i++ {
		err = call(i)
	}
	return time.Since(started) / time.Duration(n), err
}

// resident is a process's memory now and at its peak. It is zero except on Linux.
func resident(pid int) (now, peak uint64) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return 0, 0
	}
	status, _ := process.NewStatus()
	return status.VmRSS, status.VmHWM
}

func millis(d time.Duration) float64 { return d.Seconds() * 1e3 }

func micros(d time.Duration) float64 { return d.Seconds() * 1e6 }

// spread visits 0 to n-1 in an order that defeats caches.
func spread(i, n int) int { return i * 7919 % n }
