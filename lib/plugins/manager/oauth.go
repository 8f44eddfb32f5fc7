package manager

import (
	"context"
	"errors"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	// refreshMargin is how long before it expires an access token is replaced.
	refreshMargin = 10 * time.Minute
	// savePause is in real time, and lies between the tries to store a refreshed pair.
	savePause = time.Second
	// shutdownPatience is how long those tries hold up a server that is to stop.
	shutdownPatience = time.Minute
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

// saveTokens tries for as long as the server runs, as fresh is the only copy.
func (a *access) saveTokens(ctx context.Context, spent types.Secret, fresh services.OAuthTokens) error {
	log := a.fleet.log.WithField("plugin", a.view.plugin.Metadata.Name)
	lastRunning := time.Now()
	for isFirst := true; ; isFirst = false {
		err := a.oauth.Swap(ctx, spent, fresh)
		hasNoPlace := trace.IsNotFound(err) || errors.Is(err, services.ErrUnreadable)
		if err == nil || hasNoPlace {
			return trace.Wrap(err)
		}
		if isFirst {
			log.WithError(err).Warn("Holding the plugin's only valid tokens until they can be stored. " +
				"Do not stop this server.")
		}
		if !a.fleet.isServerStopping() {
			lastRunning = time.Now()
		} else if time.Since(lastRunning) > shutdownPatience {
			log.WithError(err).Error("The plugin's only valid tokens were not stored. Connect it again.")
			return trace.Wrap(err)
		}
		time.Sleep(savePause)
	}
}
