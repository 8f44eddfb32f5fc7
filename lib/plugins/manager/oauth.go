package manager

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	// refreshMargin is how long before it expires an access token is replaced.
	refreshMargin = 10 * time.Minute
	// saveTimeout bounds, in real time, the tries to store a refreshed pair.
	saveTimeout = time.Minute
	savePause   = time.Second
)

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
	return fresh, trace.Wrap(a.saveTokens(ctx, tokens.Refresh, fresh))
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

// saveTokens outlasts a short fault of the store, as fresh is the only copy.
func (a *access) saveTokens(ctx context.Context, spent types.Secret, fresh services.OAuthTokens) error {
	giveUp := time.Now().Add(saveTimeout)
	for {
		err := a.oauth.Swap(ctx, spent, fresh)
		mayPass := trace.IsConnectionProblem(err) || trace.IsLimitExceeded(err)
		if !mayPass || time.Now().After(giveUp) {
			return trace.Wrap(err)
		}
		time.Sleep(savePause)
	}
}
