package plugins

import (
	"context"
	"net/http"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/link"
)

// Type is a kind of plugin. A failure of Check or Run should be a
// [*types.VendorError], as those of [API] are: its reason decides between a
// retry and a fall-back. A panic in either is contained; one in a goroutine
// that they start is not.
type Type struct {
	types.PluginType
	// Check tries the credential and changes nothing at the vendor. It runs
	// before a credential is stored, and before each Run. If the vendor refuses it,
	// a stored plugin with an [EventsSetting] tries its events anyway: the vendor
	// may dislike the check alone.
	Check func(ctx context.Context, env *Env) error
	// Run does the plugin's work until ctx ends, and must then return within
	// three seconds. After an error it is started again, with back-off. It may
	// return nil if it has nothing more to do.
	Run func(ctx context.Context, env *Env) error
	// Validate, if set, refuses settings that are valid one by one and wrong
	// together, with [types.BadField].
	Validate func(settings map[string]string) error
	// BaseAddress, if set, is given a destination setting of kind [types.SettingURL], and returns
	// the address that was probably meant, which may be the same. A failed check names that.
	// If it returns "", the guess is that the path starts too early with the likes of /api or /admin.
	BaseAddress func(typed string) string
	// OAuthFlow is set by a type that can also be connected by the
	// authorization code flow.
	OAuthFlow *OAuthFlow
	// Expiry, if set, asks the vendor when the credential in use ends. It returns the
	// zero time if it never does, or if the vendor does not tell.
	Expiry func(ctx context.Context, env *Env) (time.Time, error)
	// Rotators has one for each kind of credential that can replace itself at the vendor.
	Rotators []Rotator
}

// Env is all that a plugin gets from the server.
type Env struct {
	// Name is the plugin's name.
	Name string
	// Settings are validated, with defaults filled in.
	Settings map[string]string
	// HTTP reaches the hosts in the destination settings and no others. It has
	// timeouts and bounds the size of replies.
	HTTP  *http.Client
	Clock clockwork.Clock
	// Log removes the credential from what is written to it.
	Log logrus.FieldLogger
	// Credential reads and decrypts the credential in use. Call it for each
	// request and keep no copy. An OAuth access token comes as an API token.
	Credential func(ctx context.Context) (types.Credential, error)

	// Link is for the helpers of this package. A type has no use for it.
	Link link.Link

	// Running is true in Run, where calls wait out a rate limit. In Check,
	// somebody is waiting, and the functions below are nil.
	Running bool
	// ReplaceInventory makes the plugin's inventory equal to items, which must
	// be complete. Only differences are written, and no empty attribute. The
	// deletion of most of a kind is held until later calls have agreed for an hour.
	ReplaceInventory func(ctx context.Context, items []types.InventoryItem) error
	// FollowEvents calls deliver at least once for each wanted audit event since
	// the plugin was created. It returns when ctx ends or deliver fails. A delivery
	// that is under way when ctx ends has up to two more seconds.
	//
	// Events come in order, except that one that fails as [types.VendorRefused] is
	// held and tried again while later ones go on. It is given up only if it is
	// refused again after a later one was accepted.
	FollowEvents func(ctx context.Context, wanted func(types.Event) bool, deliver DeliverFunc) error
	// Healthy says that a piece of work succeeded, which clears an earlier
	// failure from the status. The two functions above call it.
	Healthy func()
}

// DeliverFunc hands one event to a vendor. It returns nil only for the reply
// that the vendor documents for a success.
type DeliverFunc func(ctx context.Context, event types.Event) error

// Sleep waits on the injected clock, and returns an error if ctx ends first.
func (e *Env) Sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return ctx.Err()
	}
	timer := e.Clock.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.Chan():
	}
	return ctx.Err()
}

// Network says which addresses plugins may connect to, judged after resolving
// the name. Link-local and cloud metadata addresses are always refused.
type Network int

const (
	// NetworkDefault is HTTPS to public and private addresses.
	NetworkDefault Network = iota
	// NetworkAllowLoopback adds loopback addresses, and plain HTTP to them.
	NetworkAllowLoopback
	// NetworkLoopbackOnly is loopback alone, with no name look-ups, for tests.
	NetworkLoopbackOnly
)

// OAuthApp is the server's registration with a vendor.
type OAuthApp struct {
	ClientID     string
	ClientSecret types.Secret
	// Settings pin the destination settings, which otherwise are their defaults.
	// No plugin can send the client secret anywhere else.
	Settings map[string]string
}

// OAuthTokens are a vendor's answer to a code or a refresh token.
type OAuthTokens struct {
	Access, Refresh types.Secret
	// Lifetime is zero for an access token that lasts.
	Lifetime time.Duration
}

// OAuthFlow is a vendor's side of the authorization code flow. The server keeps
// the state and the tokens, and decides when to refresh.
type OAuthFlow struct {
	AuthorizeURL func(app OAuthApp, redirectURL, state string) string
	Exchange     func(
		ctx context.Context, env *Env, app OAuthApp, code types.Secret, redirectURL string,
	) (OAuthTokens, error)
	Refresh func(ctx context.Context, env *Env, app OAuthApp, refresh types.Secret) (OAuthTokens, error)
}

// EndpointSetting is the api_endpoint setting. It is required if defaultURL is empty.
func EndpointSetting(defaultURL string) types.Setting {
	return types.Setting{
		Name: "api_endpoint", Title: "API endpoint", Help: "The base address of the API.",
		Kind: types.SettingURL, Default: defaultURL, Required: defaultURL == "", Destination: true,
	}
}
