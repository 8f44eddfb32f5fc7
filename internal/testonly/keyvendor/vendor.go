package keyvendor

import (
	"context"
	"fmt"
	"sync"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Models lists all four.
var Models = []types.RotationModel{types.RotationRegister, types.RotationMint, types.RotationSet, types.RotationSwap}

// Verb is a kind of call.
type Verb string

// The calls. A sync is the plugin's daily work.
const (
	Login  Verb = "login"
	Sync   Verb = "sync"
	List   Verb = "list"
	Make   Verb = "make"
	Revoke Verb = "revoke"
)

// Call is a request on its way to an account.
type Call struct {
	Verb    Verb
	Account *Account
	// Secret is the one that it carries, and ID the key that it is to revoke.
	Secret, ID string
	// Serve has the vendor carry it out, and returns its answer.
	Serve func() error
}

// Vendor holds accounts.
type Vendor struct {
	mu       sync.Mutex
	accounts map[string]*Account
	relay    func(Call) error
}

// Relay puts relay between the plugins and the vendor. It may delay, drop or serve each call.
func (v *Vendor) Relay(relay func(Call) error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.relay = relay
}

// Open adds an account.
func (v *Vendor) Open(name string, clock clockwork.Clock, account *Account) *Account {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.accounts == nil {
		v.accounts = map[string]*Account{}
	}
	account.clock = clock
	v.accounts[name] = account
	return account
}

// Failure is an answer with that status. With a status of 0 it is a lost reply.
func Failure(reason types.VendorReason, status int) error {
	message := fmt.Sprintf("The vendor is %s (%d).", reason, status)
	return &types.VendorError{Reason: reason, Status: status, Message: message}
}

// Plugin is one for the account called name.
func Plugin(name string, model types.RotationModel, policy types.RotationPolicy) types.Plugin {
	return types.Plugin{
		Metadata: types.Metadata{Name: name},
		Spec: types.PluginSpec{
			Type:     string(model),
			Settings: map[string]string{"account": name, "sync_interval": "720h"},
			Rotation: &policy,
		},
	}
}

func kindOf(model types.RotationModel) types.CredentialKind {
	if model == types.RotationSet {
		return types.CredentialBasicAuth
	}
	return types.CredentialAPIToken
}

// Types returns one for each model, named after it.
func (v *Vendor) Types() []plugins.Type {
	var all []plugins.Type
	for _, model := range Models {
		all = append(all, plugins.Type{
			PluginType: types.PluginType{
				Name:        string(model),
				Title:       "The vendor",
				Settings:    []types.Setting{{Name: "account", Destination: true}, plugins.SyncIntervalSetting()},
				Credentials: []types.CredentialKind{kindOf(model)},
			},
			Check: func(ctx context.Context, env *plugins.Env) error {
				return v.call(ctx, env, Call{Verb: Login}, (*Account).login)
			},
			Run: func(ctx context.Context, env *plugins.Env) error {
				return plugins.Sync(ctx, env, func(ctx context.Context) ([]types.InventoryItem, error) {
					return nil, v.call(ctx, env, Call{Verb: Sync}, (*Account).login)
				})
			},
			Rotators: []plugins.Rotator{v.rotator(model)},
		})
	}
	return all
}

func (v *Vendor) rotator(model types.RotationModel) plugins.Rotator {
	return plugins.Rotator{
		RotationMethod: types.RotationMethod{
			Kind:       kindOf(model),
			Model:      model,
			Permission: "It must manage keys.",
			Risk:       "A thief could make keys.",
		},
		Make: func(ctx context.Context, env *plugins.Env, order plugins.Order) (plugins.Made, error) {
			var made plugins.Made
			err := v.call(ctx, env, Call{Verb: Make}, func(a *Account, secret string) (err error) {
				made, err = a.make(secret, order)
				return err
			})
			if err != nil {
				return plugins.Made{}, err
			}
			return made, nil
		},
		List: func(ctx context.Context, env *plugins.Env) (listed []plugins.Listed, _ error) {
			err := v.call(ctx, env, Call{Verb: List}, func(a *Account, _ string) error {
				listed = a.list()
				return nil
			})
			return listed, err
		},
		Revoke: func(ctx context.Context, env *plugins.Env, id string) error {
			revoke := func(a *Account, _ string) error { return a.revoke(id) }
			return v.call(ctx, env, Call{Verb: Revoke, ID: id}, revoke)
		},
	}
}

func (v *Vendor) call(ctx context.Context, env *plugins.Env, call Call, serve func(*Account, string) error) error {
	credential, err := env.Credential(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	_, _, secret := credential.Parts()
	v.mu.Lock()
	account, relay := v.accounts[env.Settings["account"]], v.relay
	v.mu.Unlock()

	call.Account = account
	call.Secret = secret.Reveal()
	call.Serve = func() error {
		account.mu.Lock()
		defer account.mu.Unlock()
		return serve(account, call.Secret)
	}
	if relay == nil {
		return call.Serve()
	}
	return relay(call)
}
