package integration

import (
	"context"
	"slices"
	"sync"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/builtin"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// memoryVendor lets the plugins of a fixture run without a connection. A stand-in
// would not do: their credentials are bound to addresses that it cannot have.
type memoryVendor struct {
	mu sync.Mutex
	// held and revoked go by the plugin's name.
	held    map[string][]plugins.Listed
	revoked map[string][]string
}

func newMemoryVendor() *memoryVendor {
	return &memoryVendor{held: map[string][]plugins.Listed{}, revoked: map[string][]string{}}
}

// types are the built-in ones, with their settings and so their destinations.
func (v *memoryVendor) types() []plugins.Type {
	all := builtin.Types()
	for i := range all {
		typ := &all[i]
		typ.Expiry = nil
		typ.Check = func(ctx context.Context, env *plugins.Env) error {
			_, err := env.Credential(ctx)
			return err
		}
		typ.Run = func(ctx context.Context, env *plugins.Env) error {
			return plugins.SyncEach(ctx, env, func(context.Context, *plugins.Listing) error { return nil })
		}
		for j, rotator := range typ.Rotators {
			typ.Rotators[j] = plugins.Rotator{
				RotationMethod: rotator.RotationMethod, Make: refuseToMake, List: v.list, Revoke: v.revoke,
			}
		}
	}
	return all
}

func refuseToMake(context.Context, *plugins.Env, plugins.Order) (plugins.Made, error) {
	return plugins.Made{}, trace.BadParameter("the rotations in the fixture have made their credentials")
}

func (v *memoryVendor) hold(plugin string, credential plugins.Listed) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.held[plugin] = append(v.held[plugin], credential)
}

func (v *memoryVendor) holdPasted(plugin string) {
	v.hold(plugin, plugins.Listed{ID: "pasted", MayBe: func(types.Credential) bool { return true }})
}

func (v *memoryVendor) list(_ context.Context, env *plugins.Env) ([]plugins.Listed, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Clone(v.held[env.Name]), nil
}

func (v *memoryVendor) revoke(_ context.Context, env *plugins.Env, id string) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.held[env.Name] = slices.DeleteFunc(v.held[env.Name], func(held plugins.Listed) bool { return held.ID == id })
	v.revoked[env.Name] = append(v.revoked[env.Name], id)
	return nil
}

func (v *memoryVendor) revokedFor(plugin string) []string {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Clone(v.revoked[plugin])
}
