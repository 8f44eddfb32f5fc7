package manager_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

// mood is how a receiver answers.
type mood string

const (
	accepts mood = "accepts"
	refuses mood = "refuses"
	// moody picks one of the others for each request.
	moody mood = "moody"
)

var answers = map[mood]http.HandlerFunc{
	accepts:    standin.Answer(http.StatusOK, `{}`),
	refuses:    refusal,
	"signs in": standin.SignInPage,
	"is down":  standin.Answer(http.StatusServiceUnavailable, ``),
	"hangs up": standin.DropConnection,
}

var steadyMoods = []mood{accepts, accepts, refuses, refuses, "signs in", "is down", "hangs up"}

// receiver answers as its mood is, never accepts a bad event, and notes each answer.
type receiver struct {
	mu      sync.Mutex
	mood    mood
	dice    *rand.Rand
	answers []answered
}

type answered struct {
	sequence int64
	mood     mood
}

func (r *receiver) serve(w http.ResponseWriter, req *http.Request) {
	var event types.Event
	_ = json.NewDecoder(req.Body).Decode(&event)
	r.mu.Lock()
	m := r.mood
	if m == moody {
		m = steadyMoods[r.dice.IntN(len(steadyMoods))]
	}
	if m == accepts && isBad(event) {
		m = refuses
	}
	r.answers = append(r.answers, answered{event.Sequence, m})
	r.mu.Unlock()
	answers[m](w, req)
}

func isBad(event types.Event) bool { return strings.HasPrefix(event.Message, "bad") }

func (r *receiver) set(m mood) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.mood = m
}

func (r *receiver) history() []answered {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.answers)
}

// mayGiveUp is the rule: refused, then a later event accepted, then refused again.
func mayGiveUp(history []answered, sequence int64) bool {
	steps := []func(answered) bool{
		func(a answered) bool { return a == answered{sequence, refuses} },
		func(a answered) bool { return a.mood == accepts && a.sequence > sequence },
		func(a answered) bool { return a == answered{sequence, refuses} },
	}
	for _, a := range history {
		if len(steps) > 0 && steps[0](a) {
			steps = steps[1:]
		}
	}
	return len(steps) == 0
}

func TestEveryEventIsDeliveredHeldOrGivenUpByTheRule(t *testing.T) {
	seedRapid(t)
	w, ctx, runs := testkit.New(t), t.Context(), 0
	rapid.Check(t, func(t *rapid.T) {
		runs++
		plugin := fmt.Sprint("hook", runs)
		r := &receiver{mood: accepts, dice: rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "dice"), 0))}
		w.Webhook.Intercept(standin.Always, r.serve)
		w.Run(w.Notifier(plugin, w.Webhook, "secret"))
		defer func() { _ = w.Proxy.DeletePlugin(ctx, plugin) }()
		since := len(w.Events(types.EventQuery{Type: testkit.News}))

		// owed checks the rule, and returns the events that are neither delivered nor given up.
		owed := func(t *rapid.T) (waiting []types.Event) {
			reports := w.Events(types.EventQuery{Plugin: plugin, Type: events.DeliveryDropped})
			history := r.history()
			for _, event := range w.Events(types.EventQuery{Type: testkit.News})[since:] {
				reportsIt := func(report types.Event) bool { return report.Details["uid"] == event.UID }
				if slices.ContainsFunc(reports, reportsIt) {
					require.True(t, mayGiveUp(history, event.Sequence), "event %d: %v", event.Sequence, history)
				} else if !slices.Contains(history, answered{event.Sequence, accepts}) {
					waiting = append(waiting, event)
				}
			}
			return waiting
		}
		t.Repeat(map[string]func(*rapid.T){
			"events": func(t *rapid.T) {
				quality := rapid.SampledFrom([]string{"good", "good", "bad"})
				w.Announce(rapid.SliceOfN(quality, 1, 4).Draw(t, "events")...)
			},
			"mood":    func(t *rapid.T) { r.set(rapid.SampledFrom(append(steadyMoods, moody, moody)).Draw(t, "mood")) },
			"restart": func(*rapid.T) { w.Start() },
			"wait":    func(*rapid.T) { w.Pass(10*time.Minute, time.Minute) },
			"rotate": func(*rapid.T) {
				if len(w.Credentials(plugin)) < types.MaxCredentialsPerPlugin {
					w.Rotate(plugin, w.Webhook.Credential("secret"), noCheck)
				}
			},
			// The status comes to count what is owed, and is not running while anything is.
			"": func(t *rapid.T) {
				w.AwaitStatus(5*time.Second, plugin, func(s types.PluginStatus) bool {
					waiting := int64(len(owed(t)))
					return s.Backlog >= waiting && (s.Code != types.StatusRunning || waiting == 0)
				})
			},
		})

		// What was held is all still there: a sound receiver gets it.
		r.set(accepts)
		w.Announce("good")
		w.AwaitStatus(10*time.Second, plugin, func(s types.PluginStatus) bool {
			waiting := owed(t)
			if len(waiting) > 0 && !slices.ContainsFunc(waiting, func(e types.Event) bool { return !isBad(e) }) {
				w.Announce("good") // Bad ones need a later event, in the same run, to be given up.
			}
			return s.Code == types.StatusRunning && s.Backlog == 0 && len(waiting) == 0
		})
	})
}
