package manager

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/lib/services"
)

// refreshMargin is how long before it expires an access token is replaced.
const refreshMargin = 10 * time.Minute

// freshTokens returns the stored tokens, refreshed first if they are about to expire.
func (a *access) freshTokens(ctx context.Context) (services.OAuthTokens, error) {
	a.refreshing.Lock()
	defer a.refreshing.Unlock()
	tokens, err := a.oauth.Read(ctx)
	if err != nil {
		return services.OAuthTokens{}, trace.Wrap(err)
	}
	if !needRefresh(tokens, a.fleet.clock.Now()) {
		return tokens, nil
	}
	if !a.holdShutdown() {
		return services.OAuthTokens{}, trace.Wrap(errStopped)
	}
	defer a.fleet.running.Done()

	// From here the vendor may void the stored token at any moment, so nothing interrupts.
	ctx = context.WithoutCancel(ctx)
	fresh, err := a.newInstance().Refresh(ctx, tokens.Refresh)
	if err != nil {
		return services.OAuthTokens{}, trace.Wrap(err)
	}
	save := func() error { return a.oauth.Swap(ctx, tokens.Refresh, fresh) }
	return fresh, a.fleet.persist(a.view.plugin.Metadata.Name, "the plugin's tokens", "Connect it again.", save)
}

func needRefresh(tokens services.OAuthTokens, now time.Time) bool {
	if tokens.Expires.IsZero() || tokens.Refresh.IsZero() {
		return false
	}
	return tokens.Expires.Sub(now) <= refreshMargin
}

// holdShutdown makes the fleet wait for a matching running.Done, unless the access
// is closed. An open one has a supervisor, so the fleet cannot have finished waiting.
func (a *access) holdShutdown() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed {
		return false
	}
	a.fleet.running.Add(1)
	return true
}
