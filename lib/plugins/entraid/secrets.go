package entraid

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

func secretRotator() plugins.Rotator {
	return plugins.Rotator{
		RotationMethod: types.RotationMethod{
			Kind:       types.CredentialOAuthClientSecret,
			Model:      types.RotationMint,
			Permission: ownership,
			Risk: "Whoever steals the secret can add credentials to this app and to any other that it owns, " +
				"list every app in the tenant, and perhaps register new ones.",
		},
		Check:  checkSecrets,
		Make:   addSecret,
		List:   listSecrets,
		Revoke: removeSecret,
	}
}

// passwordCredential is a client secret. It has no start: by our clock, that might
// lie in Entra ID's future.
type passwordCredential struct {
	KeyID   string    `json:"keyId,omitempty"`
	Name    string    `json:"displayName"`
	Expires time.Time `json:"endDateTime,omitzero"`
	// Hint is the secret's first three characters, and so never to be shown.
	Hint string `json:"hint,omitempty"`
	Text string `json:"secretText,omitempty"`
}

func (p passwordCredential) mayBe(credential types.Credential) bool {
	client := credential.OAuthClientSecret
	return client != nil && p.Hint != "" && strings.HasPrefix(client.ClientSecret.Reveal(), p.Hint)
}

func addSecret(ctx context.Context, env *plugins.Env, order plugins.Order) (plugins.Made, error) {
	a, err := newApp(ctx, env)
	if err != nil {
		return plugins.Made{}, trace.Wrap(err)
	}
	body := map[string]passwordCredential{"passwordCredential": {Name: order.Name, Expires: order.Expires.UTC()}}
	added, err := plugins.Post[passwordCredential](ctx, a.api, a.byClientID(registrations)+"/addPassword", body)
	if err != nil {
		return plugins.Made{}, trace.Wrap(err)
	}
	if added.KeyID == "" || added.Text == "" {
		return plugins.Made{}, a.api.Malformed()
	}
	kind, clientID, _ := a.credential.Parts()
	credential := types.NewCredential(kind, clientID, types.NewSecret(added.Text))
	return plugins.Made{ID: added.KeyID, Credential: credential, Expires: added.Expires}, nil
}

// listSecrets includes those of the service principal. They log in too, so a pasted
// secret may be one of them, and its look-alike on the registration somebody else's.
func listSecrets(ctx context.Context, env *plugins.Env) ([]plugins.Listed, error) {
	registration, principal, err := readBoth(ctx, env)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	var all []plugins.Listed
	for _, secret := range registration.Secrets {
		mayBe := func(pasted types.Credential) bool {
			return secret.mayBe(pasted) && len(matching(principal.Secrets, pasted)) == 0
		}
		all = append(all, plugins.Listed{ID: secret.KeyID, Name: secret.Name, Expires: secret.Expires, MayBe: mayBe})
	}
	for _, secret := range principal.Secrets {
		all = append(all, plugins.Listed{ID: secret.KeyID, Name: secret.Name + onPrincipal, Expires: secret.Expires})
	}
	return all, nil
}

func removeSecret(ctx context.Context, env *plugins.Env, id string) error {
	a, registration, err := openApp(ctx, env)
	if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(a.remove(ctx, registration, "removePassword", removal{KeyID: id}))
}

func matching[T interface{ mayBe(types.Credential) bool }](held []T, credential types.Credential) []T {
	return slices.DeleteFunc(slices.Clone(held), func(entry T) bool { return !entry.mayBe(credential) })
}
