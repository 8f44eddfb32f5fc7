package auth

import (
	"context"
	"crypto/rand"
	"maps"
	"net/url"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

const oauthFlowLifetime = 10 * time.Minute

func (s *Server) beginOAuth(ctx context.Context, req types.OAuthRequest) (string, error) {
	if u, err := url.Parse(req.RedirectURL); err != nil || u.Host == "" {
		return "", types.BadField("redirect_url", "must be an absolute address")
	}
	if req.Session.IsZero() {
		return "", types.BadField("session", "is required")
	}
	p, err := s.planOAuth(ctx, req.Plugin)
	if err != nil {
		return "", trace.Wrap(err)
	}
	state := rand.Text()
	err = s.store.PutOAuthFlow(ctx, types.NewSecret(state), req.Session, local.OAuthFlow{
		Plugin: req.Plugin, RedirectURL: req.RedirectURL, Expires: s.cfg.Clock.Now().Add(oauthFlowLifetime),
	})
	if err != nil {
		return "", trace.Wrap(err)
	}
	return p.typ.OAuthFlow.AuthorizeURL(*p.typ.App, req.RedirectURL, state), nil
}

// planOAuth plans a plugin that is connected by OAuth, or with a revision, connected again.
func (s *Server) planOAuth(ctx context.Context, plugin types.Plugin) (*plan, error) {
	typ, err := s.registry.Get(plugin.Spec.Type)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if typ.App == nil {
		return nil, types.BadField("spec.type", "has no OAuth app on this server")
	}
	// The app's client secret and the tokens go to the destination, so the app chooses it.
	settings := map[string]string{}
	maps.Copy(settings, plugin.Spec.Settings)
	for _, setting := range typ.Settings {
		if !setting.Destination {
			continue
		}
		pinned := typ.App.Settings[setting.Name]
		if given := settings[setting.Name]; given != "" && given != pinned && given != setting.Default {
			return nil, types.BadField("spec.settings."+setting.Name, "is fixed by the server's OAuth app")
		}
		settings[setting.Name] = pinned
	}
	plugin.Spec.Settings, plugin.Credentials = settings, types.PluginCredentials{OAuth: true}

	p := &plan{server: s, mode: creating, lookFirst: true, newest: -1}
	if plugin.Metadata.Revision != "" {
		p.mode = updating
	}
	if err := p.makePlugin(ctx, plugin); err != nil {
		return nil, trace.Wrap(err)
	}
	if p.mode == updating {
		if plugin.Metadata.Revision != p.before.Metadata.Revision {
			return nil, staleRevision(plugin.Metadata.Name)
		}
		p.result.Edited = append(p.result.Edited, "credentials.oauth_authorization_code")
		p.change.Plugin.Metadata.Revision = newRevision()
	}
	return p, nil
}

func (s *Server) completeOAuth(ctx context.Context, by actor, callback types.OAuthCallback) (string, error) {
	var flow local.OAuthFlow
	var tokens *local.OAuthTokens
	result, err := s.write(ctx, by, "complete oauth", func(requestID string) (_ types.WriteResult, err error) {
		if tokens == nil {
			if flow, err = s.store.TakeOAuthFlow(ctx, callback.State, callback.Session); err != nil {
				return types.WriteResult{}, trace.Wrap(err)
			}
			if callback.Code.IsZero() {
				return types.WriteResult{}, trace.BadParameter("access was not granted, and nothing was saved")
			}
		}
		p, err := s.planOAuth(ctx, flow.Plugin)
		if err == nil && tokens == nil {
			tokens, err = s.exchange(ctx, p, callback.Code, flow.RedirectURL)
		}
		if err != nil {
			return types.WriteResult{}, trace.Wrap(err)
		}
		p.change.Tokens = tokens
		return p.result, p.commit(ctx, by, requestID, types.WriteOptions{})
	})
	return result.Plugin, trace.Wrap(err)
}

func (s *Server) exchange(ctx context.Context, p *plan, code types.Secret, redirectURL string) (*local.OAuthTokens, error) {
	app, asked := *p.typ.App, s.cfg.Clock.Now()
	var granted plugins.OAuthTokens
	secrets := pluginhost.Known(types.Credential{APIToken: app.ClientSecret}, types.Credential{APIToken: code})
	err := p.typ.Instance(p.change.Plugin, secrets).Brief(ctx, func(ctx context.Context, env *plugins.Env) (err error) {
		granted, err = p.typ.OAuthFlow.Exchange(ctx, env, app, code, redirectURL)
		return err
	})
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return new(local.NewOAuthTokens(granted.Access, granted.Refresh, asked, granted.Lifetime)), nil
}
