package daemon

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// Go lets garbage grow as large as the live heap. That is cheap while the heap is
// small, and would double what a sync at its budget takes. So above softLimit the
// server collects sooner, and leaves garbage only half of the live heap.
const (
	softLimit     = 256 << 20
	limitInterval = time.Second
)

// limitGarbage keeps the runtime's soft memory limit in step with the live heap,
// until ctx ends. It leaves an operator's GOMEMLIMIT or GOGC alone.
func (p *process) limitGarbage(ctx context.Context) {
	if os.Getenv("GOMEMLIMIT") != "" || os.Getenv("GOGC") != "" {
		return
	}
	before := debug.SetMemoryLimit(softLimit)
	p.onClose(func() { debug.SetMemoryLimit(before) })
	p.every(ctx, limitInterval, "set the memory limit", func(context.Context) error {
		needed := neededBytes()
		debug.SetMemoryLimit(max(softLimit, needed+needed/2))
		return nil
	})
}

// neededBytes is the memory that no collection would free.
func neededBytes() (total int64) {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/heap/stacks:bytes"},
		{Name: "/memory/classes/heap/unused:bytes"},
		{Name: "/memory/classes/metadata/other:bytes"},
	}
	metrics.Read(samples)
	for _, sample := range samples {
		total += int64(sample.Value.Uint64())
	}
	return total
}
