package auth

import (
	"context"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/link"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/lib/services"
)

// plan is what one attempt will ask of storage, worked out from one read of the
// plugin. Its methods are the steps that the operations share.
type plan struct {
	server *Server
	// stored is nil for a new plugin.
	stored *services.StoredPlugin
	typ    *pluginhost.Type
	// draft is the request in valid form, on which the steps decide. Storage gets
	// the request as it came, and drafts it for itself.
	draft *draft.Draft

	// edit is the plugin of the request, or nil to leave the stored one as it is.
	edit *types.Plugin
	// offers are the credentials of the request that are to be added.
	offers []offer
	tokens *services.OAuthTokens

	// notices are for [types.WriteResult.Notices].
	notices []string
	// showedUnknownSecret means that a dry run has found an offer that is no twin.
	showedUnknownSecret bool
}

// offer is a credential as the request has it.
type offer struct {
	types.PluginStaticCredentials
	// index is its place in the request, and in the draft.
	index int
}

func (s *Server) findType(name string) (*types.PluginType, error) {
	typ, err := s.registry.Get(name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return &typ.PluginType, nil
}

// planNew begins the plan for a new plugin.
func (s *Server) planNew(plugin types.Plugin) (*plan, error) {
	d, err := draft.New(s.findType, plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return s.newPlan(d, nil, &plugin)
}

// planEdit begins the plan for stored becoming plugin.
func (s *Server) planEdit(stored *services.StoredPlugin, plugin types.Plugin) (*plan, error) {
	d, err := draft.Edit(s.findType, stored, plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return s.newPlan(d, stored, &plugin)
}

// planUnedited begins a plan that only adds credentials.
func (s *Server) planUnedited(stored *services.StoredPlugin) (*plan, error) {
	d, err := draft.Keep(s.findType, stored)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return s.newPlan(d, stored, nil)
}

func (s *Server) newPlan(d *draft.Draft, stored *services.StoredPlugin, edit *types.Plugin) (*plan, error) {
	typ, err := s.registry.Get(d.Type.Name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if edit != nil {
		if err := typ.Admit(d.Plugin.Spec.Settings); err != nil {
			return nil, trace.Wrap(err)
		}
	}
	return &plan{server: s, stored: stored, typ: typ, draft: d, edit: edit}, nil
}

// offer validates the request's credentials, and plans to add them all.
func (p *plan) offer(credentials []types.PluginStaticCredentials) error {
	if err := p.draft.SetCredentials(credentials); err != nil {
		return trace.Wrap(err)
	}
	for i, credential := range credentials {
		p.offers = append(p.offers, offer{PluginStaticCredentials: credential, index: i})
	}
	return nil
}

// credential returns an offer in valid form.
func (p *plan) credential(o offer) types.PluginStaticCredentials { return p.draft.Credentials[o.index] }

// selects reports whether the plugin would use o.
func (p *plan) selects(o offer) bool { return p.draft.Selects(p.credential(o).Metadata.Labels) }

// newestMatch returns the offer that the plugin will start on, if it selects any.
func (p *plan) newestMatch() (o offer, found bool) {
	for _, o := range slices.Backward(p.offers) {
		if p.selects(o) {
			return o, true
		}
	}
	return offer{}, false
}

// completeLabels gives each of offers the labels that the plugin selects by. One
// that contradicts them is refused, unless it comes beside one that matches.
func (p *plan) completeLabels(offers []offer) error {
	var contradiction error
	for _, o := range offers {
		p.draft.CompleteLabels(o.index)
		if err := p.draft.Contradiction(o.index); err != nil {
			contradiction = err
		}
	}
	if _, found := p.newestMatch(); found {
		return nil
	}
	return contradiction
}

// requireMatch refuses a new plugin or a new reference that leaves nothing to run on.
func (p *plan) requireMatch(ctx context.Context) error {
	if _, found := p.newestMatch(); found {
		return nil
	}
	noMatch := types.BadField(draft.ReferenceField+".labels", "match none of the plugin's credentials")
	if p.draft.IsNew {
		return noMatch
	}
	if !slices.Contains(p.draft.Edited, draft.ReferenceField) {
		return nil
	}
	stored, err := p.server.credentials.CredentialsOf(ctx, p.stored)
	if err != nil {
		return trace.Wrap(err)
	}
	for _, credential := range stored {
		if p.draft.Selects(credential.Metadata.Labels) {
			return nil
		}
	}
	return noMatch
}

// precedent is nil unless a web page may pass the check, as it would the manager's.
func (p *plan) precedent(ctx context.Context) (*link.Precedent, error) {
	if p.stored == nil || !p.stored.FromFormat1 || p.draft.MovesDestination() {
		return nil, nil
	}
	withProgress, err := p.server.plugins.GetPlugin(ctx, p.stored.Metadata.Name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return pluginhost.PrecedentOf(withProgress), nil
}

// submit asks storage to carry the plan out.
func (p *plan) submit(ctx context.Context, by services.Actor, options types.WriteOptions) (types.WriteResult, error) {
	if err := p.checkScope(by.Scope); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	change := services.PluginChange{
		Plugin:            p.edit,
		Tokens:            p.tokens,
		RetireAfter:       options.RetireAfter,
		RefuseSecretInUse: options.RefuseSecretInUse,
		Checked:           !options.NoCheck,
		DryRun:            options.DryRun,
	}
	for _, o := range p.offers {
		change.Credentials = append(change.Credentials, o.PluginStaticCredentials)
	}
	if p.draft.IsNew {
		return p.server.plugins.CreatePlugin(ctx, by, change)
	}
	result, err := p.server.plugins.UpdatePlugin(ctx, by, p.stored, change)
	if options.DryRun && len(result.Twins) < len(result.Added) {
		p.showedUnknownSecret = true
	}
	return result, trace.Wrap(p.inRequestsTerms(err))
}

// inRequestsTerms makes an error of storage, which has seen only the offers that
// are to be added, name a credential by its place in the request.
func (p *plan) inRequestsTerms(err error) error {
	if err == nil {
		return nil
	}
	for i, o := range p.offers {
		if draft.IsOfCredential(err, i) {
			return draft.Renumber(err, i, o.index)
		}
	}
	return err
}
