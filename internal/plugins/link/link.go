// Package link joins the helpers in package plugins to the server that runs them.
// It holds what they need and a plugin type does not.
package link

import (
	"context"
	"iter"
	"sync"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/listing"
)

// Link is the server's side of one plugin. Its fields are nil in an environment
// that a host has made by hand.
type Link struct {
	Inventory Inventory
	Precedent *Precedent
	// SendOnce forbids repeating any request but a read, whatever its answer was.
	SendOnce bool
}

type byKindKey struct{}

// ChoosingByKind marks a call of Env.FollowEvents whose filter looks at nothing but an
// event's Type and Success. The plugin is then not shown each event that it does not want.
func ChoosingByKind(ctx context.Context) context.Context {
	return context.WithValue(ctx, byKindKey{}, true)
}

// ChoosesByKind reports whether ctx has that mark.
func ChoosesByKind(ctx context.Context) bool { return ctx.Value(byKindKey{}) != nil }

// Inventory is that of a running plugin.
type Inventory interface {
	// Stored yields the stored items of one kind. An error is the last thing it yields.
	Stored(ctx context.Context, kind string) iter.Seq2[types.InventoryItem, error]
	// Replace stores a complete sync.
	Replace(ctx context.Context, found *listing.Listing) error
	// AwaitRoom returns when a sync that has grown large may go on. Call release when it is over.
	AwaitRoom(ctx context.Context) (release func())
}

// Precedent keeps a plugin working that the first release stored, which took a web
// page for a success. It excuses pages until the vendor has answered with anything
// else. A nil one excuses none.
type Precedent struct {
	mu    sync.Mutex
	ended bool
	// warning is set while pages are being excused.
	warning string
}

// Excuse reports whether a page counts as a success. If so, the plugin has that warning.
func (p *Precedent) Excuse(warning string) bool {
	if p == nil {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.ended {
		p.warning = warning
	}
	return !p.ended
}

// End is for a success that was no page.
func (p *Precedent) End() {
	if p == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ended = true
	p.warning = ""
}

// State returns the warning, which is empty unless pages are being excused.
func (p *Precedent) State() (warning string, ended bool) {
	if p == nil {
		return "", false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.warning, p.ended
}
