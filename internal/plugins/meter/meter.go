// Package meter bounds the calls of one sync. The meter travels in the sync's
// context, and the plugin's HTTP client charges it, so no type can forget to.
package meter

import (
	"cmp"
	"context"
	"hash/maphash"
	"sync"

	"github.com/plugsafe/plugsafe/internal/store/listing"
)

const (
	maxCalls = 250_000
	// maxPages bounds the calls to one path, which ends an endless list sooner.
	maxPages = 25_000
	// maxUnlistedBytes bounds what a type can pile up before it lists any of it.
	maxUnlistedBytes = 256 << 20
)

// Meter counts what one sync has read. A nil one counts nothing.
type Meter struct {
	mu    sync.Mutex
	calls int
	// pages are by the hash of the path, as a vendor's link can be long.
	pages     map[uint64]int
	pageLimit int
	seed      maphash.Seed
	// These count what has been read since an item was last listed.
	unlistedItems, unlistedBytes int
}

type (
	contextKey   struct{}
	pageLimitKey struct{}
)

// WithPageLimit lowers the limit for the syncs under ctx, so that a test reaches it soon.
func WithPageLimit(ctx context.Context, pages int) context.Context {
	return context.WithValue(ctx, pageLimitKey{}, pages)
}

// Start returns a new meter, and a context that carries it.
func Start(ctx context.Context) (context.Context, *Meter) {
	lowered, _ := ctx.Value(pageLimitKey{}).(int)
	m := &Meter{pages: map[uint64]int{}, pageLimit: cmp.Or(lowered, maxPages), seed: maphash.MakeSeed()}
	return context.WithValue(ctx, contextKey{}, m), m
}

// From returns the meter in ctx, or nil.
func From(ctx context.Context) *Meter {
	m, _ := ctx.Value(contextKey{}).(*Meter)
	return m
}

// Charge counts one reply, and fails if the sync is over its budget.
func (m *Meter) Charge(path string, bytes, items int) error {
	if m == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	list := maphash.String(m.seed, path)
	m.calls++
	m.pages[list]++
	m.unlistedItems += items
	m.unlistedBytes += bytes
	switch {
	case m.calls > maxCalls:
		return listing.OverBudget("250,000 calls")
	case m.pages[list] > m.pageLimit:
		return listing.OverBudget("25,000 pages of one list")
	case m.unlistedItems > listing.MaxItems:
		return listing.OverBudget("500,000 items")
	case m.unlistedBytes > maxUnlistedBytes:
		return listing.OverBudget("256 MiB of replies at a time")
	}
	return nil
}

// NoteListed says that the type lists its items as it reads them. From there on,
// the listing bounds them.
func (m *Meter) NoteListed() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.unlistedItems = 0
	m.unlistedBytes = 0
}
