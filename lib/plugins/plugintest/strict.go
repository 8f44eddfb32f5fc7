package plugintest

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/meter"
)

const (
	// maxTurns is how many of a call's requests are each tried as the first bad one.
	maxTurns = 10
	// fewPages stands in for a sync's budget of pages, to keep the suite quick.
	fewPages = 100
	// tooManyPages is past that budget even for a type that keeps it by itself.
	tooManyPages = 30_000
)

var strictRules = []rule{
	{"WebPageIsNoSuccess", webPageIsNoSuccess},
	{"EmptyObjectIsNoSuccess", emptyObjectIsNoSuccess},
	{"RefusalIsNoSuccess", refusalIsNoSuccess},
	{"DroppedConnectionIsAnOutage", droppedConnectionIsAnOutage},
	{"OneBadReadCostsNoSync", oneBadReadCostsNoSync},
	{"EmptyListIsLeftToTheServer", emptyListIsLeftToTheServer},
	{"ItemWithoutAnIDIsMalformed", itemWithoutAnIDIsMalformed},
	{"EndlessPagesEnd", endlessPagesEnd},
}

// outcome is what came of one call against a sick vendor.
type outcome struct {
	err        error
	requests   int64
	misbehaved bool
	// synced means that it stored an inventory of so many items.
	synced bool
	items  int
}

func (c Config) against(ctx context.Context, call string, vendor *sickVendor) (o outcome, _ error) {
	vendor.vendor = c.Vendor
	err := c.serve(vendor, c.Credential, func(t *trial) error {
		o.err = calls[call](t, ctx)
		o.synced, o.items = t.inventory()
		return nil
	})
	o.requests = vendor.requests.Load()
	o.misbehaved = vendor.misbehaved.Load()
	return o, err
}

// eachTurn makes call once for each request that it sends to a sound vendor, so
// that the replies after a login or a first page are tried too.
func (c Config) eachTurn(call string, try func(turn int64, sound outcome) error) error {
	sound, err := c.against(context.Background(), call, &sickVendor{})
	if err != nil {
		return err
	}
	for turn := range min(sound.requests, maxTurns) {
		if err := try(turn, sound); err != nil {
			return fmt.Errorf("%s, at request %d: %w", call, turn+1, err)
		}
	}
	return nil
}

func from(turn int64) func(int64, *http.Request) bool {
	return func(n int64, _ *http.Request) bool { return n >= turn }
}

// mustFail judges the failures of Check and Run once the vendor has begun to misbehave.
func (c Config) mustFail(misbehave misbehaviour, judge func(*types.VendorError) error) error {
	var failures []error
	for call := range calls {
		failures = append(failures, c.eachTurn(call, func(turn int64, _ outcome) error {
			o, err := c.against(context.Background(), call, &sickVendor{when: from(turn), misbehave: misbehave})
			if err != nil || !o.misbehaved {
				return err
			}
			failure, ok := errors.AsType[*types.VendorError](o.err)
			if !ok {
				return errors.Join(errors.New("want a *types.VendorError, as nothing shows that it worked"), o.err)
			}
			return judge(failure)
		}))
	}
	return errors.Join(failures...)
}

func notARejection(failure *types.VendorError) error {
	if failure.Reason == types.VendorRejected {
		return errors.New("that reply says nothing against the credential")
	}
	return nil
}

func webPageIsNoSuccess(cfg Config) error { return cfg.mustFail(signInPage, notARejection) }

func emptyObjectIsNoSuccess(cfg Config) error {
	if cfg.StatusIsSuccess {
		return nil
	}
	return cfg.mustFail(emptyObject, notARejection)
}

func refusalIsNoSuccess(cfg Config) error { return cfg.mustFail(badRequest, notARejection) }

func droppedConnectionIsAnOutage(cfg Config) error {
	return cfg.mustFail(dropConnection, func(failure *types.VendorError) error {
		if failure.Reason != types.VendorUnreachable {
			return fmt.Errorf("want the reason %q: %w", types.VendorUnreachable, failure)
		}
		return nil
	})
}

// eachSync is [Config.eachTurn] for the Run of a type that syncs. judge gets the
// outcomes in which the vendor did misbehave.
func (c Config) eachSync(
	ctx context.Context, vendor func(turn int64) *sickVendor, judge func(o, sound outcome) error,
) error {
	return c.eachTurn("Run", func(turn int64, sound outcome) error {
		if !sound.synced {
			return nil
		}
		o, err := c.against(ctx, "Run", vendor(turn))
		if err != nil || !o.misbehaved {
			return err
		}
		return judge(o, sound)
	})
}

func oneBadReadCostsNoSync(cfg Config) error {
	var failures []error
	for _, misbehave := range []misbehaviour{serverError, dropConnection} {
		vendor := func(turn int64) *sickVendor {
			once := func(n int64, r *http.Request) bool { return n == turn && r.Method == http.MethodGet }
			return &sickVendor{when: once, misbehave: misbehave}
		}
		failures = append(failures, cfg.eachSync(context.Background(), vendor, func(o, sound outcome) error {
			if !o.synced || o.items != sound.items {
				return errors.Join(fmt.Errorf("want the read repeated, and all %d items stored", sound.items), o.err)
			}
			return nil
		}))
	}
	return errors.Join(failures...)
}

// emptyListIsLeftToTheServer wants the server to see the loss, as it holds a large one back.
func emptyListIsLeftToTheServer(cfg Config) error {
	vendor := func(turn int64) *sickVendor { return &sickVendor{when: from(turn), misbehave: replaceLists("[]")} }
	return cfg.eachSync(context.Background(), vendor, func(o, _ outcome) error {
		if o.err == nil && !o.synced {
			return errors.New("it neither failed nor stored what it found, so the inventory would go stale unnoticed")
		}
		return nil
	})
}

func itemWithoutAnIDIsMalformed(cfg Config) error {
	vendor := func(turn int64) *sickVendor { return &sickVendor{when: from(turn), misbehave: replaceLists("[{},{}]")} }
	return cfg.eachSync(context.Background(), vendor, func(o, _ outcome) error {
		if o.err == nil {
			return errors.New("want a failure for a list of empty objects")
		}
		return nil
	})
}

func endlessPagesEnd(cfg Config) error {
	ctx := meter.WithPageLimit(context.Background(), fewPages)
	vendor := func(turn int64) *sickVendor {
		when := func(n int64, _ *http.Request) bool { return n >= turn && n < tooManyPages }
		return &sickVendor{when: when, misbehave: endlessPages()}
	}
	return cfg.eachSync(ctx, vendor, func(o, _ outcome) error {
		gaveNoAnswer := o.err == nil && !o.synced
		if gaveNoAnswer || o.requests >= tooManyPages {
			return errors.New("it follows pages without end; plugins.Sync and plugins.SyncEach bound them")
		}
		return nil
	})
}
