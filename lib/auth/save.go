package auth

import (
	"context"
	"errors"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// mode is which of the writes a request is. They share one plan and one commit.
type mode string

const (
	creating mode = "create"
	updating mode = "update"
	applying mode = "apply"
	// rotating adds one credential, and of the request's plugin reads the name alone.
	rotating mode = "rotate"
)

func (s *Server) savePlugin(ctx context.Context, by actor, req types.PluginRequest, mode mode) (types.WriteResult, error) {
	name := req.Plugin.Metadata.Name
	if req.Options.RetireAfter < 0 {
		return types.WriteResult{}, types.BadField("retire_after", "must not be negative")
	}
	// The commit's guards catch a stale read and a name that is taken, so the
	// first attempt relies on them, unless it is to call the vendor or not to commit.
	lookFirst := !req.Options.NoCheck || req.Options.DryRun
	var checked string
	return s.write(ctx, by, string(mode)+" "+name, func(requestID string) (types.WriteResult, error) {
		p := &plan{server: s, mode: mode, lookFirst: lookFirst}
		lookFirst = true
		err := p.make(ctx, req)
		if err == nil && p.result.Changed() {
			if !req.Options.NoCheck {
				err = p.checkWithVendor(ctx, &checked)
			}
			if err == nil && !req.Options.DryRun {
				return p.result, p.commit(ctx, by, requestID, req.Options)
			}
		}
		if !p.lookFirst {
			return types.WriteResult{}, local.ErrStale // No guard vouches for this outcome.
		}
		// The caller has learned whether a secret is the stored one, and no other event shows it.
		if p.secretDiffers {
			compared := types.Event{Type: events.CredentialsCompare, Name: name, Plugin: name, PluginType: p.change.Plugin.Spec.Type}
			if err := s.store.AppendEvents(ctx, s.event(by, compared)); err != nil {
				return types.WriteResult{}, trace.Wrap(err)
			}
		}
		if err != nil {
			return types.WriteResult{}, trace.Wrap(err)
		}
		p.result.Revision = p.before.Metadata.Revision
		return p.result, nil
	})
}

func (s *Server) addCredential(ctx context.Context, by actor, plugin string, credential types.PluginStaticCredentials, options types.WriteOptions) (types.WriteResult, error) {
	result, err := s.savePlugin(ctx, by, types.PluginRequest{
		Plugin:      types.Plugin{Metadata: types.Metadata{Name: plugin}},
		Credentials: []types.PluginStaticCredentials{credential}, Options: options,
	}, rotating)
	if bad, ok := errors.AsType[*types.FieldError](err); ok {
		err = &types.FieldError{Field: strings.TrimPrefix(bad.Field, credentialField(0, "")), Message: bad.Message}
	}
	return result, trace.Wrap(err)
}

// checkWithVendor tries the new credential that the plugin will start on.
// checked remembers that across attempts, so that a race costs no second call.
func (p *plan) checkWithVendor(ctx context.Context, checked *string) error {
	if p.newest < 0 || *checked == p.change.Destination {
		return nil
	}
	if err := p.typ.Try(ctx, p.change.Plugin, p.change.Add[p.newest].Spec.Credentials); err != nil {
		return trace.Wrap(err)
	}
	*checked = p.change.Destination
	return nil
}

func (p *plan) commit(ctx context.Context, by actor, requestID string, options types.WriteOptions) error {
	s, plugin := p.server, &p.change.Plugin
	trail := local.Trail{RequestID: requestID, Result: p.result}
	record := func(eventType, name, message string) *types.Event {
		trail.Events = append(trail.Events, s.pluginEvent(by, eventType, plugin, name, message))
		return &trail.Events[len(trail.Events)-1]
	}
	if p.result.Created {
		record(events.PluginCreate, plugin.Metadata.Name, "")
	} else if len(p.result.Edited) > 0 {
		record(events.PluginUpdate, plugin.Metadata.Name, strings.Join(p.result.Edited, ", "))
	}
	for _, name := range p.result.Removed {
		record(events.CredentialsDelete, name, "as the destination changed")
	}
	for i, name := range p.result.Added {
		event := record(events.CredentialsCreate, name, "")
		if options.NoCheck {
			event.Message, event.Details = "not checked with the vendor", map[string]string{"no_check": "true"}
		} else if i != p.newest {
			event.Message = "not checked, as the plugin does not start on it"
		}
	}

	p.change.AddedBy, p.change.RetireAfter = by.user(), options.RetireAfter
	if p.result.Created {
		return trace.Wrap(s.store.CreatePlugin(ctx, p.change, trail))
	}
	return trace.Wrap(s.store.UpdatePlugin(ctx, p.before, p.change, trail))
}
