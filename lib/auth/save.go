package auth

import (
	"cmp"
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
)

// saving is one request to write a plugin or its credentials. Each operation is a
// [writeAttempt] on it: create, update, rotate, and apply in apply.go.
type saving struct {
	server *Server
	req    types.PluginRequest
	// checkedFor is the destination at which the vendor has accepted the request's
	// credential. It outlasts an attempt, so that a race costs no second call.
	checkedFor string
}

func (s *Server) createPlugin(ctx context.Context, by actor, req types.PluginRequest) (types.WriteResult, error) {
	w := &saving{server: s, req: req}
	return w.run(ctx, by, "create", w.create)
}

func (s *Server) updatePlugin(ctx context.Context, by actor, req types.PluginRequest) (types.WriteResult, error) {
	w := &saving{server: s, req: req}
	return w.run(ctx, by, "update", w.update)
}

func (s *Server) applyPlugin(ctx context.Context, by actor, req types.PluginRequest) (types.WriteResult, error) {
	w := &saving{server: s, req: req}
	return w.run(ctx, by, "apply", w.apply)
}

func (s *Server) addCredential(
	ctx context.Context, by actor, plugin string, credential types.PluginStaticCredentials, options types.WriteOptions,
) (types.WriteResult, error) {
	if err := s.keepAccount(ctx, by, plugin, &credential); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	w := &saving{server: s, req: types.PluginRequest{
		Plugin:      types.Plugin{Metadata: types.Metadata{Name: plugin}},
		Credentials: []types.PluginStaticCredentials{credential},
		Options:     options,
	}}
	result, err := w.run(ctx, by, "rotate", w.rotate)
	return result, trace.Wrap(draft.OfOneCredential(err))
}

func (w *saving) name() string { return w.req.Plugin.Metadata.Name }

func (w *saving) run(ctx context.Context, by actor, verb string, attempt writeAttempt) (types.WriteResult, error) {
	if err := draft.CheckRetireAfter(w.req.Options.RetireAfter); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	result, err := w.server.write(ctx, by, verb+" "+w.name(), attempt)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	result.Warnings = w.warnings()
	return result, nil
}

// create stores a new plugin with its credentials.
func (w *saving) create(ctx context.Context, by services.Actor) (types.WriteResult, error) {
	p, err := w.planCreation(ctx)
	if err != nil {
		// If the name is taken too, that is the first thing to know.
		return types.WriteResult{}, trace.Wrap(cmp.Or(w.server.requireUnusedName(ctx, w.name()), err))
	}
	return w.save(ctx, by, p)
}

func (w *saving) planCreation(ctx context.Context) (*plan, error) {
	p, err := w.server.planNew(w.req.Plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if err := p.offer(w.req.Credentials); err != nil {
		return nil, trace.Wrap(err)
	}
	return p, trace.Wrap(p.requireMatch(ctx))
}

// update edits a plugin, and adds all of the request's credentials.
func (w *saving) update(ctx context.Context, by services.Actor) (types.WriteResult, error) {
	stored, err := w.server.readToEdit(ctx, by.Scope, w.name())
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	p, err := w.planUpdate(stored)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return w.addAllOffers(ctx, by, p)
}

func (w *saving) planUpdate(stored *services.StoredPlugin) (*plan, error) {
	p, err := w.server.planEdit(stored, w.req.Plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return p, trace.Wrap(p.offer(w.req.Credentials))
}

// rotate adds one credential, and leaves the plugin as it is.
func (w *saving) rotate(ctx context.Context, by services.Actor) (types.WriteResult, error) {
	if w.req.Options.NoCheck && !w.req.Options.DryRun {
		// With no vendor to ask there is nothing to decide, and storage needs no read of ours.
		credential := w.req.Credentials[0]
		return w.server.credentials.CreatePluginStaticCredentials(ctx, by, w.name(), credential, w.req.Options)
	}
	stored, err := w.server.readToEdit(ctx, by.Scope, w.name())
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	p, err := w.server.planUnedited(stored)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if err := p.offer(w.req.Credentials); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return w.addAllOffers(ctx, by, p)
}

// addAllOffers saves an existing plugin with all the credentials that were offered.
func (w *saving) addAllOffers(ctx context.Context, by services.Actor, p *plan) (types.WriteResult, error) {
	if err := p.completeLabels(p.offers); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if err := p.requireMatch(ctx); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	result, err := w.save(ctx, by, p)
	if p.showedUnknownSecret {
		return w.recordGuess(ctx, by, p, result, err)
	}
	return result, trace.Wrap(err)
}

// save checks with the vendor, unless told not to, and hands the plan to storage.
func (w *saving) save(ctx context.Context, by services.Actor, p *plan) (types.WriteResult, error) {
	rotator, err := p.admitPolicy(ctx)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if err := p.noteWhatStaysValid(ctx); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if !w.req.Options.NoCheck {
		if err := w.checkWithVendor(ctx, by, p, rotator); err != nil {
			return types.WriteResult{}, trace.Wrap(err)
		}
	}
	result, err := p.submit(ctx, by, w.req.Options)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	result.Notices = p.notices
	return result, nil
}

// checkWithVendor tries the new credential that the plugin will start on, if there is
// one, and rotator if the write turns that on.
func (w *saving) checkWithVendor(ctx context.Context, by services.Actor, p *plan, rotator plugins.Rotator) error {
	newest, found := p.newestMatch()
	hasSecretToTry := found && !p.credential(newest).Spec.Credentials.AsksForKey()
	needsVendor := hasSecretToTry || p.turnsRotationOn()
	if !needsVendor || w.checkedFor == p.draft.Destination() {
		return nil
	}
	// No secret goes to the vendor for a write that storage would refuse.
	rehearsal := w.req.Options
	rehearsal.DryRun = true
	_, err := p.submit(ctx, by, rehearsal)
	if err != nil {
		return trace.Wrap(err)
	}
	if hasSecretToTry {
		err = p.try(ctx, newest)
	}
	if err == nil && p.turnsRotationOn() {
		err = p.tryRotator(ctx, rotator)
	}
	if _, getsItsOwnEvent := errors.AsType[*types.VendorError](err); getsItsOwnEvent {
		p.showedUnknownSecret = false
		return w.server.recordFailedCheck(ctx, by, p.draft.Plugin, err)
	}
	if err == nil {
		w.checkedFor = p.draft.Destination()
	}
	return trace.Wrap(err)
}

func (p *plan) try(ctx context.Context, o offer) error {
	precedent, err := p.precedent(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(p.typ.Try(ctx, p.draft.Plugin, p.credential(o).Spec.Credentials, precedent))
}
