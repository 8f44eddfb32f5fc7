package plugintest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// orderedLifetime is asked of each new credential, if the vendor allows as much.
const orderedLifetime = 90 * 24 * time.Hour

// rotation calls a rotator as the manager does. Its rules share it, as they change
// what the vendor holds.
type rotation struct {
	cfg     Config
	rotator plugins.Rotator
	// live works at the vendor. It changes only if credentials do not overlap.
	live types.Credential
	// first is the one successor that most rules examine, as keys are slow to make.
	first func() (successor, error)
	// unplaced is the order for the calls that are kept from the vendor.
	unplaced func() (plugins.Order, error)
	// said is all that the rotator has logged, failed with, and called a credential.
	said strings.Builder
}

// successor is a credential that a sound vendor has made.
type successor struct {
	order      plugins.Order
	made       plugins.Made
	credential types.Credential
	writes     *writeLog
}

func newRotation(cfg Config) (_ *rotation, rotates bool) {
	for _, rotator := range cfg.Type.Rotators {
		if rotator.Kind != cfg.Credential.Kind() {
			continue
		}
		r := &rotation{cfg: cfg, rotator: rotator, live: cfg.Credential}
		r.first = sync.OnceValues(func() (successor, error) { return r.succeed(r.live) })
		r.unplaced = sync.OnceValues(r.newOrder)
		return r, true
	}
	return nil, false
}

func (r *rotation) newOrder() (plugins.Order, error) {
	name := "plugsafe-" + strings.ToLower(rand.Text())
	return pluginhost.NewOrder(r.rotator, r.live, name, r.cfg.now(), orderedLifetime)
}

// call runs do with the given credential against vendor.
func (r *rotation) call(
	vendor http.Handler, credential types.Credential, do func(context.Context, *plugins.Env) error,
) error {
	return r.cfg.serve(vendor, credential, func(t *trial) error {
		env := t.env
		env.Link.Precedent = nil
		var result error
		stuck := t.call(context.Background(), func(ctx context.Context) error {
			result = do(ctx, &env)
			return nil
		})
		if stuck != nil {
			return stuck
		}
		r.said.WriteString(t.said(result))
		return result
	})
}

func (r *rotation) logIn(credential types.Credential) error {
	return r.call(r.cfg.Vendor, credential, r.cfg.Type.Check)
}

func (r *rotation) place(
	vendor http.Handler, with types.Credential, order plugins.Order,
) (made plugins.Made, err error) {
	err = r.call(vendor, with, func(ctx context.Context, env *plugins.Env) (err error) {
		env.Link.SendOnce = true
		made, err = r.rotator.Make(ctx, env, order)
		return err
	})
	fmt.Fprintln(&r.said, made.ID)
	return made, err
}

func (r *rotation) list(vendor http.Handler) (listed []plugins.Listed, err error) {
	err = r.call(vendor, r.live, func(ctx context.Context, env *plugins.Env) (err error) {
		listed, err = r.rotator.List(ctx, env)
		return err
	})
	for _, held := range listed {
		fmt.Fprintln(&r.said, held.ID, held.Name)
	}
	return listed, err
}

func (r *rotation) revoke(vendor http.Handler, with types.Credential, id string) error {
	return r.call(vendor, with, func(ctx context.Context, env *plugins.Env) error {
		return r.rotator.Revoke(ctx, env, id)
	})
}

// succeed has the vendor make a credential, on the authority of the given one.
func (r *rotation) succeed(with types.Credential) (next successor, err error) {
	if next.order, err = r.newOrder(); err != nil {
		return next, err
	}
	next.writes = &writeLog{vendor: r.cfg.Vendor}
	if next.made, err = r.place(next.writes, with, next.order); err != nil {
		return next, fmt.Errorf("in Make: %w", err)
	}
	next.credential = next.made.Credential
	if telltale(next.credential) == "" {
		next.credential = next.order.Credential
	}
	switch {
	case next.writes.count == 0:
		return next, errors.New("the rotator's Make asked the vendor for no change")
	case telltale(next.credential) == "" || next.credential.Kind() != r.rotator.Kind:
		return next, fmt.Errorf("the rotator's Make returned no credential of the kind %s", r.rotator.Kind)
	case !r.rotator.Model.Overlaps():
		r.live = next.credential
	}
	return next, nil
}

// heldIDs returns the sorted IDs of what the vendor holds, or none if the model has no list.
func (r *rotation) heldIDs() ([]string, error) {
	if !r.rotator.Model.Overlaps() {
		return nil, nil
	}
	listed, err := r.list(r.cfg.Vendor)
	if err != nil {
		return nil, fmt.Errorf("in List: %w", err)
	}
	var ids []string
	for _, held := range listed {
		ids = append(ids, held.ID)
	}
	slices.Sort(ids)
	return ids, nil
}

// find returns a successor's ID as the manager finds it after a lost reply.
func (r *rotation) find(next successor) (string, error) {
	listed, err := r.list(r.cfg.Vendor)
	if err != nil {
		return "", fmt.Errorf("in List: %w", err)
	}
	named := slices.DeleteFunc(listed, func(held plugins.Listed) bool { return held.Name != next.order.Name })
	switch {
	case len(named) != 1:
		return "", fmt.Errorf("the rotator's List shows %d credentials under Order.Name, want 1", len(named))
	case named[0].ID == "":
		return "", errors.New("the rotator's List gives the new credential no ID")
	case next.made.ID != "" && next.made.ID != named[0].ID:
		return "", errors.New("the rotator's Make and List give the new credential different IDs")
	}
	return named[0].ID, nil
}
