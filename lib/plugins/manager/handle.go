package manager

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

const (
	// refreshMargin is how long before it expires an access token is replaced.
	refreshMargin = 10 * time.Minute
	// saveTimeout bounds, in real time, the tries to store a refreshed pair.
	saveTimeout = time.Minute
)

var errStopped = errors.New("the plugin has been stopped")

// handle is a plugin's access to one credential. It holds the credential's
// name, and reads and decrypts for each use.
type handle struct {
	*manager
	view *view
	name string
	// refreshing is shared by all handles of a plugin, as a refresh token works once.
	refreshing *sync.Mutex

	mu     sync.Mutex
	closed bool
}

func (h *handle) close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
}

func (h *handle) isClosed() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.closed
}

func (h *handle) credential(ctx context.Context) (types.Credential, error) {
	if h.isClosed() {
		return types.Credential{}, trace.Wrap(errStopped)
	}
	if h.view.plugin.Credentials.OAuth {
		tokens, err := h.freshTokens(ctx)
		return types.Credential{APIToken: tokens.Access}, trace.Wrap(err)
	}
	return h.readSecret(ctx)
}

func (h *handle) readSecret(ctx context.Context) (types.Credential, error) {
	return h.Store.ReadSecret(ctx, h.view.plugin.Label(), h.name, h.view.destination)
}

// secrets is what to scrub from this plugin's errors and logs.
func (h *handle) secrets(ctx context.Context) ([]types.Credential, error) {
	if !h.view.plugin.Credentials.OAuth {
		credential, err := h.readSecret(ctx)
		return []types.Credential{credential}, trace.Wrap(err)
	}
	tokens, err := h.Store.GetOAuthTokens(ctx, h.view.plugin, h.view.destination)
	return []types.Credential{{APIToken: tokens.Access}, {APIToken: tokens.Refresh}, {APIToken: h.view.typ.App.ClientSecret}}, trace.Wrap(err)
}

// freshTokens returns the stored tokens, refreshed first if they are about to expire.
func (h *handle) freshTokens(ctx context.Context) (local.OAuthTokens, error) {
	h.refreshing.Lock()
	defer h.refreshing.Unlock()
	tokens, err := h.Store.GetOAuthTokens(ctx, h.view.plugin, h.view.destination)
	if err != nil || tokens.Expires.IsZero() || tokens.Refresh.IsZero() || h.Clock.Until(tokens.Expires) > refreshMargin {
		return tokens, trace.Wrap(err)
	}
	if !h.holdShutdown() {
		return local.OAuthTokens{}, trace.Wrap(errStopped)
	}
	defer h.running.Done()
	// From here the vendor may void the stored token at any moment, so nothing interrupts.
	return h.refresh(context.WithoutCancel(ctx), tokens.Refresh)
}

// holdShutdown makes the manager wait for a matching running.Done. An open
// handle has a supervisor, so the manager cannot have finished waiting yet.
func (h *handle) holdShutdown() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.closed {
		h.running.Add(1)
	}
	return !h.closed
}

func (h *handle) refresh(ctx context.Context, spent types.Secret) (local.OAuthTokens, error) {
	typ, asked := h.view.typ, h.Clock.Now()
	var granted plugins.OAuthTokens
	err := typ.Instance(h.view.plugin.Plugin, h.secrets).Brief(ctx, func(ctx context.Context, env *plugins.Env) (err error) {
		granted, err = typ.OAuthFlow.Refresh(ctx, env, *typ.App, spent)
		return err
	})
	if err != nil {
		return local.OAuthTokens{}, trace.Wrap(err)
	}
	if granted.Refresh.IsZero() {
		granted.Refresh = spent
	}
	fresh := local.NewOAuthTokens(granted.Access, granted.Refresh, asked, granted.Lifetime)
	for giveUp := time.Now().Add(saveTimeout); ; time.Sleep(time.Second) {
		err := h.Store.SwapOAuthTokens(ctx, h.view.plugin, h.view.destination, spent, fresh)
		if transient := trace.IsConnectionProblem(err) || trace.IsLimitExceeded(err); !transient || time.Now().After(giveUp) {
			return fresh, trace.Wrap(err)
		}
	}
}
