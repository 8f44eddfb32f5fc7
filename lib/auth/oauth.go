package auth

import (
	"context"
	"crypto/rand"
	"maps"
	"net/url"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/lib/services"
)

const oauthFlowLifetime = 10 * time.Minute

func (s *Server) beginOAuth(ctx context.Context, by actor, req types.OAuthRequest) (string, error) {
	if u, err := url.Parse(req.RedirectURL); err != nil || u.Host == "" {
		return "", types.BadField("redirect_url", "must be an absolute address")
	}
	if req.Session.IsZero() {
		return "", types.BadField("session", "is required")
	}
	p, err := s.planOAuth(ctx, by.Scope, req.Plugin)
	if err == nil {
		err = p.checkScope(by.Scope)
	}
	if err != nil {
		s.recordIfOutOfScope(ctx, by, "connect "+req.Plugin.Metadata.Name, err)
		return "", trace.Wrap(err)
	}
	state := rand.Text()
	flow := accounts.OAuthFlow{
		Plugin:      req.Plugin,
		RedirectURL: req.RedirectURL,
		Expires:     s.cfg.Clock.Now().Add(oauthFlowLifetime),
	}
	if err := s.oauthFlows.Put(ctx, types.NewSecret(state), req.Session, flow); err != nil {
		return "", trace.Wrap(err)
	}
	return p.typ.OAuthFlow.AuthorizeURL(*p.typ.App, req.RedirectURL, state), nil
}

// planOAuth plans a plugin that is connected by OAuth, or with a revision, connected again.
func (s *Server) planOAuth(ctx context.Context, scope *types.Scope, plugin types.Plugin) (*plan, error) {
	settings, err := s.pinToApp(plugin.Spec)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	plugin.Spec.Settings = settings
	plugin.Credentials = types.PluginCredentials{OAuth: true}
	if plugin.Metadata.Revision != "" {
		return s.planReconnection(ctx, scope, plugin)
	}
	if err := s.requireUnusedName(ctx, plugin.Metadata.Name); err != nil {
		return nil, trace.Wrap(err)
	}
	return s.planNew(plugin)
}

func (s *Server) planReconnection(ctx context.Context, scope *types.Scope, plugin types.Plugin) (*plan, error) {
	stored, err := s.readToEdit(ctx, scope, plugin.Metadata.Name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	p, err := s.planEdit(stored, plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if plugin.Metadata.Revision != stored.Metadata.Revision {
		return nil, draft.StaleRevision(plugin.Metadata.Name)
	}
	return p, nil
}

// pinToApp returns the settings with the destination of the server's OAuth app.
// The app's client secret and the tokens go there, so the app chooses it.
func (s *Server) pinToApp(spec types.PluginSpec) (map[string]string, error) {
	typ, err := s.registry.Get(spec.Type)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if typ.App == nil {
		return nil, types.BadField("spec.type", "has no OAuth app on this server")
	}
	settings := map[string]string{}
	maps.Copy(settings, spec.Settings)
	for _, setting := range typ.Settings {
		if !setting.Destination {
			continue
		}
		given, pinned := settings[setting.Name], typ.App.Settings[setting.Name]
		wasChosen := given != "" && given != setting.Default
		if wasChosen && given != pinned {
			return nil, types.BadField("spec.settings."+setting.Name, "is fixed by the server's OAuth app")
		}
		settings[setting.Name] = pinned
	}
	return settings, nil
}

func (s *Server) completeOAuth(ctx context.Context, by actor, callback types.OAuthCallback) (string, error) {
	c := &connecting{server: s, callback: callback}
	result, err := s.write(ctx, by, "complete oauth", c.attempt)
	return result.Plugin, trace.Wrap(err)
}

// connecting is the end of one OAuth flow. The flow and its code work once, so
// what they gave outlasts an attempt.
type connecting struct {
	server   *Server
	callback types.OAuthCallback
	flow     accounts.OAuthFlow
	tokens   *services.OAuthTokens
}

func (c *connecting) attempt(ctx context.Context, by services.Actor) (types.WriteResult, error) {
	if c.tokens == nil {
		if err := c.redeem(ctx, by); err != nil {
			return types.WriteResult{}, trace.Wrap(err)
		}
	}
	p, err := c.server.planOAuth(ctx, by.Scope, c.flow.Plugin)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	p.tokens = c.tokens
	return p.submit(ctx, by, types.WriteOptions{})
}

// redeem uses up the flow, and trades its code for tokens if the plugin can still be stored.
func (c *connecting) redeem(ctx context.Context, by services.Actor) (err error) {
	c.flow, err = c.server.oauthFlows.Take(ctx, c.callback.State, c.callback.Session)
	if err != nil {
		return trace.Wrap(err)
	}
	if c.callback.Code.IsZero() {
		return trace.BadParameter("access was not granted, and nothing was saved")
	}
	p, err := c.server.planOAuth(ctx, by.Scope, c.flow.Plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	tokens, err := p.typ.Exchange(ctx, p.draft.Plugin, c.callback.Code, c.flow.RedirectURL)
	if err != nil {
		return c.server.recordFailedCheck(ctx, by, p.draft.Plugin, err)
	}
	c.tokens = &tokens
	return nil
}
