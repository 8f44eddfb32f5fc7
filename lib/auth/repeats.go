package auth

import (
	"context"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/internal/util/throttle"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	maxRepeatMessageBytes = 500
	// maxTallies bounds the sources whose events are summed up apart.
	maxTallies  = 1000
	sumInterval = time.Minute
	// recordTimeout is in real time.
	recordTimeout = 5 * time.Second
)

// repeats bounds the events that a caller can cause again and again without changing
// anything: denials, failed checks and comparisons. Beyond the limits they are summed up.
type repeats struct {
	// each is for one type of event from one source, and all for one type.
	each, all throttle.Limiter

	mu      sync.Mutex
	tallies map[repeatKey]tally
}

type repeatKey struct{ eventType, source string }

// tally is the events that have not been recorded.
type tally struct {
	latest types.Event
	count  int64
}

func newRepeats() *repeats {
	return &repeats{
		each:    throttle.Limiter{Burst: 100, Interval: time.Minute},
		all:     throttle.Limiter{Burst: 1000, Interval: 10 * time.Second},
		tallies: map[repeatKey]tally{},
	}
}

func (r *repeats) takeTurn(key repeatKey, now time.Time) bool {
	return r.each.Take(key.eventType+" "+key.source, now) && r.all.Take(key.eventType, now)
}

// admit returns event as it is to be recorded, or else counts it.
func (r *repeats) admit(source string, event types.Event) (_ types.Event, isDue bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	key := repeatKey{eventType: event.Type, source: source}
	if r.takeTurn(key, event.Time) {
		before := r.tallies[key].count
		delete(r.tallies, key)
		return withCount(event, before), true
	}
	if _, known := r.tallies[key]; !known && len(r.tallies) >= maxTallies {
		key.source = ""
	}
	r.tallies[key] = tally{latest: event, count: r.tallies[key].count + 1}
	return types.Event{}, false
}

// takeSums returns the latest event of each tally that is due, with the count of the others.
func (r *repeats) takeSums(isDue func(repeatKey) bool) []types.Event {
	r.mu.Lock()
	defer r.mu.Unlock()
	var sums []types.Event
	for key, t := range r.tallies {
		if isDue(key) {
			sums = append(sums, withCount(t.latest, t.count-1))
			delete(r.tallies, key)
		}
	}
	return sums
}

func withCount(event types.Event, unrecorded int64) types.Event {
	if unrecorded == 0 {
		return event
	}
	details := map[string]string{"unrecorded_before": strconv.FormatInt(unrecorded, 10)}
	maps.Copy(details, event.Details)
	event.Details = details
	event.Message = strings.TrimSpace(fmt.Sprintf("%s (and %d more like it)", event.Message, unrecorded))
	return event
}

// recordRepeatable records or counts an event, even if its caller has hung up or been revoked.
func (s *Server) recordRepeatable(ctx context.Context, source string, by services.Actor, event types.Event) error {
	event.Name = text.Clip(event.Name, types.MaxNameBytes)
	event.Plugin = text.Clip(event.Plugin, types.MaxNameBytes)
	event.Message = text.Clip(event.Message, maxRepeatMessageBytes)
	event, isDue := s.repeats.admit(source, by.Stamp(event, s.cfg.Clock.Now()))
	if !isDue {
		return nil
	}
	return trace.Wrap(s.appendRegardless(ctx, event))
}

func (s *Server) appendRegardless(ctx context.Context, events ...types.Event) error {
	ctx, cancel := context.WithTimeout(backend.WithoutWarrants(context.WithoutCancel(ctx)), recordTimeout)
	defer cancel()
	for _, event := range events {
		if err := s.recorder.AppendEvents(ctx, event); err != nil {
			return trace.Wrap(err)
		}
	}
	return nil
}

// recordDenial counts a refusal, and audits it.
func (s *Server) recordDenial(ctx context.Context, source string, by actor, event types.Event) {
	s.metrics.denials.Inc()
	if err := s.recordRepeatable(ctx, source, by.audited(), event); err != nil {
		s.cfg.Log.WithError(err).Warn("A denial could not be recorded.")
	}
}

// keepSumming records the sums that no later event has carried, and all that are left when ctx ends.
func (s *Server) keepSumming(ctx context.Context) {
	ticker := s.cfg.Clock.NewTicker(sumInterval)
	defer ticker.Stop()
	for isLast := false; !isLast; {
		select {
		case <-ctx.Done():
			isLast = true
		case <-ticker.Chan():
		}
		sums := s.repeats.takeSums(func(key repeatKey) bool {
			return isLast || s.repeats.takeTurn(key, s.cfg.Clock.Now())
		})
		if err := s.appendRegardless(ctx, sums...); err != nil {
			s.cfg.Log.WithError(err).Warn("The sums of repeated events could not be recorded.")
		}
	}
}
