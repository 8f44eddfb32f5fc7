package local

import (
	"context"
	"encoding/json"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/util/closed"
	"github.com/plugsafe/plugsafe/lib/services"
)

// tokensPlaintext is what a record of OAuth tokens seals.
type tokensPlaintext struct {
	Access  string    `json:"access"`
	Refresh string    `json:"refresh,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
}

// tokensPlace is where a plugin's tokens are, and what they are bound to.
type tokensPlace struct{ key, binding string }

// tokensOf binds to the label too, as the key holds only a name, which can be used again.
func tokensOf(plugin pluginEntry, destination string) tokensPlace {
	return tokensPlace{key: layout.OAuthTokens + plugin.name, binding: destination + "#" + plugin.Label}
}

func (p tokensPlace) put(t *backend.Txn, tokens services.OAuthTokens) error {
	plain := backend.Encode(tokensPlaintext{
		Access:  tokens.Access.Reveal(),
		Refresh: tokens.Refresh.Reveal(),
		Expires: tokens.Expires,
	})
	return trace.Wrap(t.PutSealed(p.key, p.binding, []byte(plain)))
}

// oauthHandle is the [services.OAuthHandle]. Its backend is not fenced.
type oauthHandle struct {
	closed.Marker
	etcd  *backend.Backend
	place tokensPlace
}

func (h *oauthHandle) Read(ctx context.Context) (services.OAuthTokens, error) {
	tokens, _, err := h.read(ctx)
	return tokens, trace.Wrap(err)
}

func (h *oauthHandle) read(ctx context.Context) (tokens services.OAuthTokens, modified int64, err error) {
	raw, err := h.etcd.Get(ctx, h.place.key)
	if err != nil {
		return tokens, 0, trace.Wrap(err)
	}
	plain, err := h.etcd.UnsealRecord(ctx, raw, h.place.binding)
	if err != nil {
		return tokens, 0, trace.Wrap(err)
	}
	var stored tokensPlaintext
	if json.Unmarshal(plain, &stored) != nil {
		return tokens, 0, trace.Wrap(services.ErrUnreadable)
	}
	tokens.Access = types.NewSecret(stored.Access)
	tokens.Refresh = types.NewSecret(stored.Refresh)
	tokens.Expires = stored.Expires
	return tokens, raw.Modified, nil
}

func (h *oauthHandle) Swap(ctx context.Context, spent types.Secret, fresh services.OAuthTokens) error {
	return backend.Retry(ctx, func() error {
		stored, modified, err := h.read(ctx)
		if err != nil {
			return trace.Wrap(err)
		}
		if !stored.Refresh.Equal(spent) {
			return nil
		}
		t := h.etcd.Begin()
		t.IfUnchanged(h.place.key, modified)
		if err := h.place.put(t, fresh); err != nil {
			return trace.Wrap(err)
		}
		return t.Commit(ctx, backend.Trail{})
	})
}
