package auth

import (
	"context"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/internal/util/throttle"
)

const maxDenialMessageBytes = 500

// denials keeps refused calls from filling the store, or from pushing other
// events out of the retained log.
type denials struct {
	each, all throttle.Limiter
	// unrecorded counts those since the last that was recorded.
	unrecorded atomic.Int64
}

func newDenials() *denials {
	return &denials{
		each: throttle.Limiter{Burst: 100, Interval: time.Minute},
		all:  throttle.Limiter{Burst: 1000, Interval: 10 * time.Second},
	}
}

// recordDenial counts a refusal, and audits it unless there were too many from source.
func (s *Server) recordDenial(ctx context.Context, source string, by actor, event types.Event) {
	s.metrics.denials.Inc()
	now := s.cfg.Clock.Now()
	withinLimits := s.denials.each.Take(source, now) && s.denials.all.Take("", now)
	if !withinLimits {
		s.denials.unrecorded.Add(1)
		return
	}
	if skipped := s.denials.unrecorded.Swap(0); skipped > 0 {
		event.Details = map[string]string{"unrecorded_before": strconv.FormatInt(skipped, 10)}
	}
	event.Name = text.Clip(event.Name, types.MaxNameBytes)
	event.Message = text.Clip(event.Message, maxDenialMessageBytes)
	if err := s.record(ctx, by.audited(), event); err != nil && ctx.Err() == nil {
		s.cfg.Log.WithError(err).Warn("A denial could not be recorded.")
	}
}
