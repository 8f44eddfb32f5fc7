package plugintest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/egress"
	"github.com/plugsafe/plugsafe/internal/plugins/link"
	"github.com/plugsafe/plugsafe/internal/store/listing"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	// stopLimit is the real time that the manager gives a plugin to stop.
	stopLimit = 3 * time.Second
	// quietSteps of a minute each are how long a Run may go without a sign of work.
	quietSteps = 1500
)

var errNotStopped = errors.New("it did not return within three seconds of its context ending")

// trial calls a type as the server does, but without scrubbing what comes back.
type trial struct {
	typ       plugins.Type
	strict    bool
	env       plugins.Env
	clock     *clockwork.FakeClock
	transport *egress.Transport

	mu  sync.Mutex
	log bytes.Buffer
	// synced means that Run has stored an inventory of so many items.
	synced bool
	items  int
}

func newTrial(cfg Config, url string, credential types.Credential) (*trial, error) {
	settings, err := cfg.Type.CheckSettings(cfg.Settings(url))
	if err != nil {
		return nil, fmt.Errorf("the type refuses Config.Settings: %w", err)
	}
	t := &trial{
		typ:       cfg.Type,
		strict:    cfg.Strict,
		clock:     clockwork.NewFakeClockAt(cfg.now()),
		transport: egress.Loopback(),
	}
	log := logrus.New()
	log.SetOutput(t)
	log.SetLevel(logrus.TraceLevel)
	t.env = plugins.Env{
		Name: "conformance", Settings: settings, Clock: t.clock, Log: log,
		HTTP:       t.transport.Client(egress.Origins(&cfg.Type.PluginType, settings)),
		Credential: func(context.Context) (types.Credential, error) { return credential, nil },
	}
	if !cfg.Strict {
		t.env.Link.Precedent = new(link.Precedent) // Its stand-in may answer with web pages.
	}
	return t, nil
}

// Write takes the plugin's log.
func (t *trial) Write(line []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.log.Write(line)
}

// said returns the log, and all the text of the error that a call ended with.
func (t *trial) said(err error) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	said := t.log.String() + fmt.Sprint(err)
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		said += failure.Message + failure.Hint
	}
	return said
}

// store refuses what the server would, if the suite is strict.
func (t *trial) store(items []types.InventoryItem) error {
	var found listing.Listing
	for _, item := range items {
		if err := found.Add(item); err != nil && t.strict {
			return err
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.synced = true
	t.items = len(items)
	return nil
}

func (t *trial) inventory() (synced bool, items int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.synced, t.items
}

func (t *trial) check(ctx context.Context) error {
	env := t.env
	return t.call(ctx, func(ctx context.Context) error { return t.typ.Check(ctx, &env) })
}

// run returns Run's error, or nil once Run has done a piece of work, or has gone quiet, and then stopped.
func (t *trial) run(ctx context.Context) error {
	ctx, enough := context.WithCancel(ctx)
	defer enough()
	env := t.env
	env.Running, env.Healthy = true, enough
	env.ReplaceInventory = func(_ context.Context, items []types.InventoryItem) error {
		if err := t.store(items); err != nil {
			return err
		}
		enough()
		return nil
	}
	env.FollowEvents = func(ctx context.Context, _ func(types.Event) bool, deliver plugins.DeliverFunc) error {
		event := types.Event{
			Type:    events.CredentialsCreate,
			User:    "someone",
			Name:    "example-1",
			Plugin:  "example",
			Success: true,
		}
		err := deliver(ctx, events.Stamp(event, t.clock.Now()))
		if err != nil && !errors.Is(err, plugins.ErrNoProof) {
			return err
		}
		enough()
		return ctx.Err()
	}
	return t.call(ctx, func(ctx context.Context) error { return t.typ.Run(ctx, &env) })
}

// call advances the clock whenever the type sleeps on it. What the type
// returns once ctx has ended does not count.
func (t *trial) call(ctx context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	go func() {
		defer cancel()
		for steps := 0; steps < quietSteps && t.clock.BlockUntilContext(ctx, 1) == nil; steps++ {
			t.clock.Advance(time.Minute)
		}
	}()
	var err error
	returned := make(chan struct{})
	go func() {
		defer close(returned)
		err = call(ctx)
	}()
	select {
	case <-returned:
		if ctx.Err() != nil {
			return nil
		}
		return err
	case <-ctx.Done():
	}
	select {
	case <-returned:
		return nil
	case <-time.After(stopLimit):
		return errNotStopped
	}
}
