package pagerduty

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const maxTitle = 1024

// pager turns events into incidents.
type pager struct {
	service  service
	settings map[string]string
	// opened holds, for each plugin with an open incident, the event that opened it.
	opened map[string]int64
}

func newPager(env *plugins.Env) *pager {
	return &pager{service: newService(env), settings: env.Settings, opened: map[string]int64{}}
}

// wants takes a choice of changes of status to mean the incidents that they add up to.
func (p *pager) wants(event types.Event) bool {
	switch event.Type {
	case events.PluginStatus:
		return false
	case events.IncidentOpen, events.IncidentClose:
		return plugins.Chosen(p.settings, types.Event{Type: events.PluginStatus}) ||
			plugins.Chosen(p.settings, types.Event{Type: events.IncidentOpen})
	}
	return plugins.Chosen(p.settings, event)
}

func (p *pager) deliver(ctx context.Context, event types.Event) error {
	isIncident := event.Type == events.IncidentOpen || event.Type == events.IncidentClose
	if !isIncident {
		return trace.Wrap(p.service.open(ctx, event.UID, events.Summary(event, maxTitle)))
	}
	// An event that was held can come after a later one, whose incident it must not close.
	if event.Sequence < p.opened[event.Plugin] {
		return plugins.ErrNoProof
	}
	key := incidentKey(event.Plugin)
	if event.Type == events.IncidentClose {
		delete(p.opened, event.Plugin)
		return cmp.Or(p.service.resolve(ctx, key), plugins.ErrNoProof)
	}
	if err := p.service.open(ctx, key, events.Summary(event, maxTitle)); err != nil {
		return trace.Wrap(err)
	}
	p.opened[event.Plugin] = event.Sequence
	return nil
}

// incidentKey fits PagerDuty's 255 characters, whatever the name.
func incidentKey(plugin string) string {
	const maxName = 200
	if len(plugin) > maxName {
		plugin = fmt.Sprintf("%x", sha256.Sum256([]byte(plugin)))
	}
	return "plugsafe/" + plugin
}
