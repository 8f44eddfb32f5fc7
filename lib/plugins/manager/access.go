package manager

import (
	"context"
	"errors"
	"sync"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/services"
)

var errStopped = errors.New("the plugin has been stopped")

// access is an attempt's way to one credential. It holds no secret, and reads and
// decrypts for each use, until it is closed.
type access struct {
	fleet *fleet
	view  *view
	name  string
	// refreshing is shared by all attempts of a plugin, as a refresh token works once.
	refreshing *sync.Mutex

	handles

	mu     sync.Mutex
	closed bool
}

// handles has one of the two once a read has been recorded.
type handles struct {
	static services.CredentialHandle
	oauth  services.OAuthHandle
}

func (h handles) areOpen() bool { return h.static != nil || h.oauth != nil }

// open puts a read for purpose in the audit log, which covers all uses, unless an earlier one does.
func (a *access) open(ctx context.Context, purpose string) (err error) {
	if a.areOpen() {
		return nil
	}
	keeper := a.fleet.store.Credentials
	if a.view.plugin.Credentials.OAuth {
		a.oauth, err = keeper.OpenOAuthTokens(ctx, self, a.view.plugin, purpose)
	} else {
		a.static, err = keeper.OpenCredential(ctx, self, a.view.plugin, a.name, purpose)
	}
	return trace.Wrap(err)
}

func (a *access) close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.closed = true
}

func (a *access) isClosed() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.closed
}

// credential is the plugin's [plugins.Env.Credential].
func (a *access) credential(ctx context.Context) (types.Credential, error) {
	if a.isClosed() {
		return types.Credential{}, trace.Wrap(errStopped)
	}
	if a.static != nil {
		return a.static.Read(ctx)
	}
	tokens, err := a.freshTokens(ctx)
	return types.Credential{APIToken: tokens.Access}, trace.Wrap(err)
}

func (a *access) newInstance() *pluginhost.Instance {
	return a.view.typ.Instance(a.view.plugin.Plugin, a.secretsToScrub)
}

// secretsToScrub is what must not appear in this plugin's errors and logs.
func (a *access) secretsToScrub(ctx context.Context) ([]types.Credential, error) {
	if a.static != nil {
		credential, err := a.static.Read(ctx)
		return []types.Credential{credential}, trace.Wrap(err)
	}
	tokens, err := a.oauth.Read(ctx)
	return []types.Credential{
		{APIToken: tokens.Access},
		{APIToken: tokens.Refresh},
		{APIToken: a.view.typ.App.ClientSecret},
	}, trace.Wrap(err)
}
