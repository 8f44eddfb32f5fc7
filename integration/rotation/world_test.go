package rotation

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/keyvendor"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/events"
)

const day = 24 * time.Hour

// monthly is the policy of most tests.
var monthly = types.RotationPolicy{
	Every: 30 * day, AtVendor: true, Overlap: time.Minute, RevokePasted: true, AllowSwap: true,
}

type world struct {
	*testkit.World
	t      *testing.T
	vendor *keyvendor.Vendor
	log    *testkit.Buffer
}

func newWorld(t *testing.T, options ...func(*auth.Config)) *world {
	t.Parallel()
	w := &world{t: t, vendor: new(keyvendor.Vendor), log: new(testkit.Buffer)}
	w.World = testkit.New(t, append(options, testkit.With(w.vendor.Types()...), testkit.LogTo(w.log))...)
	return w
}

// subject is a plugin with its account.
type subject struct {
	*keyvendor.Account
	w      *world
	name   string
	pasted keyvendor.Key
}

// open returns an account with a key that a person has made, and no plugin yet.
func (w *world) open(name string, account *keyvendor.Account) *subject {
	w.vendor.Open(name, w.Clock, account)
	return &subject{Account: account, w: w, name: name, pasted: account.Issue("our")}
}

func (s *subject) request(policy types.RotationPolicy) types.PluginRequest {
	return types.PluginRequest{
		Plugin:      keyvendor.Plugin(s.name, s.Model, policy),
		Credentials: []types.PluginStaticCredentials{testkit.Resource("", s.Credential(s.pasted.Secret))},
	}
}

// run creates a plugin called "p", and waits until it runs.
func (w *world) run(model types.RotationModel, policy types.RotationPolicy) *subject {
	s := w.open("p", &keyvendor.Account{Model: model})
	w.Run(s.request(policy))
	return s
}

func (s *subject) status() types.PluginStatus { return s.w.Plugin(s.name).Status }

func (s *subject) await(step time.Duration, wanted func(types.RotationStatus) bool) types.PluginStatus {
	s.w.t.Helper()
	return s.w.AwaitStatus(step, s.name, func(status types.PluginStatus) bool { return wanted(status.Rotation) })
}

// steer waits, with the clock standing still, until the manager has taken the request up.
func (s *subject) steer(action types.RotationAction, overlap time.Duration) {
	s.w.t.Helper()
	req := types.RotationRequest{Plugin: s.name, Action: action, Overlap: overlap}
	result, err := s.w.Proxy.SteerRotation(s.w.t.Context(), req)
	require.NoError(s.w.t, err)
	s.await(0, func(r types.RotationStatus) bool { return r.Request == result.RotationRequest })
}

// switchOver rotates now, and returns when the overlap is being counted.
func (s *subject) switchOver() {
	s.w.t.Helper()
	s.steer(types.RotationStart, 0)
	before := s.status().Rotation.Last
	s.await(time.Second, func(r types.RotationStatus) bool { return r.Last.After(before) })
	s.await(0, func(r types.RotationStatus) bool { return !r.RevokeAt.IsZero() })
}

// rotate rotates now, and returns when that is over.
func (s *subject) rotate() types.PluginStatus {
	s.w.t.Helper()
	before := len(s.events(events.RotationDone))
	s.steer(types.RotationStart, 0)
	s.w.Eventually(5*time.Second, func() bool { return len(s.events(events.RotationDone)) > before })
	return s.w.AwaitStatus(0, s.name, func(status types.PluginStatus) bool {
		return status.Rotation.Step == "" && status.Credential == s.w.Credentials(s.name)[0]
	})
}

func (s *subject) edit(policy types.RotationPolicy) {
	s.w.t.Helper()
	_, err := s.w.Proxy.UpdatePlugin(s.w.t.Context(), types.PluginRequest{Plugin: s.request(policy).Plugin})
	require.NoError(s.w.t, err)
}

func (s *subject) events(eventType string) []types.Event {
	return s.w.Events(types.EventQuery{Plugin: s.name, Type: eventType})
}

// ordered returns all that Plugsafe has made.
func (s *subject) ordered() []keyvendor.Key {
	return slices.DeleteFunc(s.Keys(), func(key keyvendor.Key) bool { return !key.Ordered })
}

func (s *subject) validIDs() []string {
	var ids []string
	for _, key := range s.Valid() {
		ids = append(ids, key.ID)
	}
	return ids
}

// failing has the vendor answer each call of a kind with err.
func (w *world) failing(verb keyvendor.Verb, err error) {
	w.vendor.Relay(func(call keyvendor.Call) error {
		if call.Verb == verb {
			return err
		}
		return call.Serve()
	})
}

// requireNoLeak looks in all that the server stores, logs and shows.
func (w *world) requireNoLeak(subjects ...*subject) {
	seen := fmt.Sprint(w.Raw(""), w.log.String(), w.Events(types.EventQuery{}))
	for _, s := range subjects {
		seen += fmt.Sprint(w.Plugin(s.name))
	}
	for _, s := range subjects {
		for _, key := range s.Keys() {
			require.False(w.t, testkit.Holds([]byte(seen), key.Secret), "the secret of %s of %s", key.ID, s.name)
		}
	}
}
