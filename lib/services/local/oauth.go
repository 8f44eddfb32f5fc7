package local

import (
	"context"
	"encoding/json"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// OAuthTokens are what an authorization code flow gave a plugin.
type OAuthTokens struct {
	Access, Refresh types.Secret
	// Expires is zero for an access token that lasts.
	Expires time.Time
}

// NewOAuthTokens dates tokens that were asked for at the given time. A lifetime
// of zero means that the access token lasts.
func NewOAuthTokens(access, refresh types.Secret, asked time.Time, lifetime time.Duration) OAuthTokens {
	tokens := OAuthTokens{Access: access, Refresh: refresh}
	if lifetime > 0 {
		tokens.Expires = asked.Add(lifetime).UTC()
	}
	return tokens
}

// tokensPlaintext is what a record under oauthDir seals.
type tokensPlaintext struct {
	Access  string    `json:"access"`
	Refresh string    `json:"refresh,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
}

func tokensBinding(plugin types.Plugin, destination string) string {
	return destination + "#" + plugin.Label()
}

func (t *txn) putTokens(plugin types.Plugin, destination string, tokens OAuthTokens) error {
	key := oauthDir + plugin.Metadata.Name
	plain := encode(tokensPlaintext{Access: tokens.Access.Reveal(), Refresh: tokens.Refresh.Reveal(), Expires: tokens.Expires})
	box, err := t.seal(key, tokensBinding(plugin, destination), []byte(plain))
	t.put(key, encode(secretRecord{Sealed: box}))
	return trace.Wrap(err)
}

// GetOAuthTokens reads a plugin's tokens anew and opens them.
func (s *Store) GetOAuthTokens(ctx context.Context, plugin *Plugin, destination string) (OAuthTokens, error) {
	plain, err := s.readSealed(ctx, oauthDir+plugin.Metadata.Name, tokensBinding(plugin.Plugin, destination))
	if err != nil {
		return OAuthTokens{}, trace.Wrap(err)
	}
	var tokens tokensPlaintext
	if json.Unmarshal(plain, &tokens) != nil {
		return OAuthTokens{}, trace.Wrap(ErrUnreadable)
	}
	return OAuthTokens{Access: types.NewSecret(tokens.Access), Refresh: types.NewSecret(tokens.Refresh), Expires: tokens.Expires}, nil
}

// SwapOAuthTokens stores the tokens for which the refresh token spent was
// traded, unless the plugin has other tokens by now.
//
// It is the one write of the manager that is guarded on the record instead of on
// leadership. The vendor has voided the stored refresh token, so refusing a
// leader that was deposed in mid-refresh would disconnect the plugin for good.
func (s *Store) SwapOAuthTokens(ctx context.Context, plugin *Plugin, destination string, spent types.Secret, fresh OAuthTokens) error {
	key := oauthDir + plugin.Metadata.Name
	return retryStale(ctx, func() error {
		kv, err := s.get(ctx, key)
		if err != nil {
			return trace.Wrap(err)
		}
		stored, err := s.GetOAuthTokens(ctx, plugin, destination)
		if err != nil || !stored.Refresh.Equal(spent) {
			return trace.Wrap(err)
		}
		t := (&Store{shared: s.shared}).begin()
		t.ifUnchanged(key, kv.GetModRevision())
		if err := t.putTokens(plugin.Plugin, destination, fresh); err != nil {
			return trace.Wrap(err)
		}
		return t.commit(ctx, Trail{})
	})
}

// OAuthFlow is an authorization code flow that has begun.
type OAuthFlow struct {
	Plugin      types.Plugin `json:"plugin"`
	RedirectURL string       `json:"redirect_url"`
	Expires     time.Time    `json:"expires"`
}

// oauthFlowKey takes both secrets, so another session cannot even find the flow.
func oauthFlowKey(state, session types.Secret) string {
	return oauthStatesDir + digest(state) + digest(session)
}

// PutOAuthFlow stores a flow under its state and the session that began it.
func (s *Store) PutOAuthFlow(ctx context.Context, state, session types.Secret, flow OAuthFlow) error {
	t := s.begin()
	t.put(oauthFlowKey(state, session), encode(flow))
	return trace.Wrap(t.commit(ctx, Trail{}))
}

// TakeOAuthFlow returns a flow once. One that has expired is not found.
func (s *Store) TakeOAuthFlow(ctx context.Context, state, session types.Secret) (flow OAuthFlow, err error) {
	key := oauthFlowKey(state, session)
	err = retryStale(ctx, func() error {
		kv, err := s.get(ctx, key)
		if err != nil {
			return trace.Wrap(err)
		}
		if flow, _ = decode[OAuthFlow](kv); !s.Clock.Now().Before(flow.Expires) {
			return trace.NotFound("this authorization was already used, has expired or was begun in another session; start again")
		}
		t := s.begin()
		t.ifUnchanged(key, kv.ModRevision)
		t.delete(key)
		return t.commit(ctx, Trail{})
	})
	return flow, trace.Wrap(err)
}
