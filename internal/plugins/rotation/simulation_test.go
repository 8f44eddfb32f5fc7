package rotation

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/sirupsen/logrus"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/internal/testonly/keyvendor"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/services"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

var (
	schedules = flag.Int("schedules", 200, "how many fault schedules to run")
	firstSeed = flag.Int("first-seed", 1, "the seed of the first one")
)

const (
	// schedulesPerStore keeps the audit log short, which nothing seals here.
	schedulesPerStore = 100
	// stormySteps are the tasks with faults, and calmSteps those that may follow until all is well.
	stormySteps, calmSteps = 25, 200
)

// TestEveryFaultScheduleEndsWell runs the engine on a real store, with a vendor in memory
// and a model of the plugin. One goroutine plays all parts, so a seed always takes the same course.
func TestEveryFaultScheduleEndsWell(t *testing.T) {
	for first := *firstSeed; first < *firstSeed+*schedules; first += schedulesPerStore {
		t.Run(fmt.Sprint("From", first), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			for seed := first; seed < min(first+schedulesPerStore, *firstSeed+*schedules); seed++ {
				w.simulate(seed)
			}
			t.Log(w.tally)
		})
	}
}

// world is what the schedules of one store share.
type world struct {
	*storetest.Fixture
	t        *testing.T
	vendor   *keyvendor.Vendor
	registry *pluginhost.Registry
	// term is the present one, and endTerm ends it.
	term    services.Term
	endTerm func()
	// tally counts what has happened, to show that the faults are reached.
	tally map[string]int
}

func newWorld(t *testing.T) *world {
	w := &world{Fixture: storetest.New(t), t: t, vendor: new(keyvendor.Vendor), tally: map[string]int{}}
	w.Local, _ = local.ForServer(w.Store, w.vendor.Types())
	w.Plugins = local.NewPluginsService(w.Local)
	w.Credentials = local.NewPluginStaticCredentialsService(w.Local)
	var err error
	hosted := pluginhost.Config{Types: w.vendor.Types(), Clock: w.Clock, Log: logrus.New()}
	w.registry, err = pluginhost.NewRegistry(hosted)
	require.NoError(t, err)
	w.elect()
	t.Cleanup(func() { w.endTerm() })
	return w
}

// elect begins a new term, which fences the last one off.
func (w *world) elect() {
	if w.endTerm != nil {
		w.endTerm()
	}
	ctx, cancel := context.WithCancel(w.t.Context())
	won, ended := make(chan services.Term), make(chan struct{})
	go func() {
		defer close(ended)
		w.Local.Lead(ctx, func(_ context.Context, term services.Term) {
			won <- term
			<-ctx.Done()
		})
	}()
	w.term = <-won
	w.endTerm = func() {
		cancel()
		<-ended
	}
}

// simulation is one schedule: a plugin, its account, and the faults that a seed draws.
type simulation struct {
	*world
	seed    int
	random  *rand.Rand
	name    string
	typ     *pluginhost.Type
	policy  types.RotationPolicy
	account *keyvendor.Account
	// foreign are other people's keys.
	foreign []keyvendor.Key

	// leader is the server that leads, and acting the one whose task is running.
	leader, acting *server
	// faultRate is the chance of a fault at each call and each write.
	faultRate float64
	// delayed are requests that are still on their way to the vendor.
	delayed []func()

	plugin  pluginModel
	oracle  oracle
	history []string
}

func (w *world) simulate(seed int) {
	s := &simulation{world: w, seed: seed, random: rand.New(rand.NewPCG(uint64(seed), 0)), name: fmt.Sprint("p", seed)}
	w.Clock.Advance(w.Clock.Until(time.Date(2031, 5, 1+seed%7, 9, 0, 0, 0, time.UTC)))
	s.create(keyvendor.Models[seed%len(keyvendor.Models)])
	s.leader = s.newServer()
	w.vendor.Relay(s.relay)

	s.faultRate = pick(s, 0.03, 0.1, 0.25)
	for range stormySteps {
		if s.chance(0.05) {
			s.meddle()
		}
		s.step()
		s.checkPluginCanWork()
	}
	s.faultRate = 0
	s.calmDown()
	s.checkEnd()
	require.NoError(w.t, w.Plugins.DeletePlugin(w.t.Context(), storetest.Tester, s.name))
}

func (s *simulation) create(model types.RotationModel) {
	s.account = s.vendor.Open(s.name, s.Clock, &keyvendor.Account{
		Model:    model,
		Lag:      pick(s, 0, 0, 20*time.Second, 90*time.Second),
		IsBehind: func() bool { return s.chance(0.7) },
	})
	if model.Overlaps() {
		s.foreign = append(s.foreign, s.account.Issue(pick(s, "our", "not", "not", "not")))
		s.account.Cap = pick(s, 0, 0, 7)
	}
	s.policy = types.RotationPolicy{
		Every:        30 * day,
		AtVendor:     true,
		Overlap:      pick(s, 0, time.Second, time.Hour),
		Window:       pick(s, "", "Mon-Thu 09:00-15:00 Europe/Berlin"),
		RevokePasted: s.chance(0.8),
		AllowSwap:    true,
	}
	s.oracle.overlap = s.policy.OverlapOrDefault()
	plugin := keyvendor.Plugin(s.name, model, s.policy)
	change := services.PluginChange{Plugin: &plugin, Credentials: []types.PluginStaticCredentials{s.issue()}}
	_, err := s.Plugins.CreatePlugin(s.t.Context(), storetest.Tester, change)
	s.must(err)
	if model.Overlaps() {
		s.foreign = append(s.foreign, s.account.Issue(pick(s, "our", "not", "not", "not")))
	}
	s.typ, err = s.registry.Get(string(model))
	s.must(err)
}

func (s *simulation) issue() types.PluginStaticCredentials {
	credential := s.account.Credential(s.account.Issue("our").Secret)
	return types.PluginStaticCredentials{Spec: types.PluginStaticCredentialsSpec{Credentials: credential}}
}

func (s *simulation) load() *Snapshot {
	plugin, err := s.Plugins.GetPluginSpec(s.t.Context(), s.name)
	s.must(err)
	stored, err := s.term.Rotations.GetRotation(s.t.Context(), plugin)
	s.must(err)
	return Load(s.typ, stored)
}

// step has the leader do its next task, after waiting for that if need be.
func (s *simulation) step() {
	if s.leader.crashed {
		s.replaceLeader()
	}
	snapshot := s.load()
	work := s.observe(snapshot)
	task := s.leader.Next(snapshot, work)
	for wait := s.Clock.Until(task.At); !task.Exists() || wait > 0; wait = s.Clock.Until(task.At) {
		if !task.Exists() || (s.plugin.isAboutToChange(s) && wait > 10*time.Second) {
			wait = 10 * time.Second
		}
		s.pass(wait)
		work = s.observe(snapshot)
		if task = s.leader.Next(snapshot, work); !task.Exists() {
			return
		}
	}
	s.oracle.note(snapshot.Status(work, s.Clock.Now()))

	interrupted := s.acting
	s.acting = s.leader
	_, err := s.acting.Do(s.acting.term, task, snapshot, work)
	isExpected := errors.Is(err, errInjected) || s.acting.term.Err() != nil
	if !isExpected && !trace.IsNotFound(err) { // A person may delete what a task is about.
		s.must(err)
	}
	s.acting = interrupted
}

// pass lets time go by, in which the delayed requests arrive.
func (s *simulation) pass(d time.Duration) {
	if s.chance(0.5) || d > time.Minute {
		for _, serve := range s.delayed {
			serve()
		}
		s.delayed = nil
	}
	s.Clock.Advance(d)
}

// calmDown does what the status asks of a person, until a rotation has gone through and nothing is left to do.
func (s *simulation) calmDown() {
	began := s.Clock.Now()
	for range calmSteps {
		snapshot := s.load()
		isIdle := snapshot.step() == "" && len(snapshot.orphans()) == 0
		switch {
		case isIdle && snapshot.Last.After(began):
			return
		case snapshot.Hold != nil && snapshot.Request == snapshot.stored.Plugin.Rotating.Request.ID:
			s.answerHold(snapshot)
		case snapshot.Goal != nil && snapshot.Goal.Setback.Count > 2:
			s.account.Cap = 0
		}
		s.step()
		s.checkPluginCanWork()
	}
	s.fail("it did not come to rest: %+v", s.load().Status(Work{}, s.Clock.Now()))
}

func (s *simulation) chance(p float64) bool { return s.random.Float64() < p }

func pick[T any](s *simulation, choices ...T) T { return choices[s.random.IntN(len(choices))] }

func (s *simulation) logf(format string, args ...any) {
	s.history = append(s.history, s.Clock.Now().Format("Jan 02 15:04:05 ")+fmt.Sprintf(format, args...))
}

func (s *simulation) must(err error) {
	if err != nil {
		s.fail("%v", err)
	}
}

func (s *simulation) fail(format string, args ...any) {
	s.t.Fatalf("%s\nViolation with seed %d (model %s, lag %v): %s",
		strings.Join(s.history, "\n"), s.seed, s.account.Model, s.account.Lag, fmt.Sprintf(format, args...))
}
