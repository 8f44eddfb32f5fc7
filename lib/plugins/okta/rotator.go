package okta

import (
	"context"
	"errors"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	// maxKeys is how many an app can have.
	maxKeys  = 50
	toRotate = "The app needs the scopes okta.apps.read and okta.apps.manage, and it must be a super admin."
)

func keyRotator() plugins.Rotator {
	return plugins.Rotator{
		RotationMethod: types.RotationMethod{
			Kind:       types.CredentialPrivateKey,
			Model:      types.RotationRegister,
			Permission: toRotate,
			Risk: "Whoever steals the key is a super admin who can add keys to any app in the org, " +
				"and so take the whole org over.",
		},
		Check:  checkKeys,
		Make:   addKey,
		List:   listKeys,
		Revoke: removeKey,
	}
}

// checkKeys cannot tell whether the app is a super admin: only a write shows that.
func checkKeys(ctx context.Context, env *plugins.Env) error {
	set, err := openKeySet(ctx, env)
	if err != nil {
		return trace.Wrap(err)
	}
	held, err := set.read(ctx)
	switch {
	case err != nil:
		return trace.Wrap(err)
	case slices.ContainsFunc(held, func(key appKey) bool { return key.KeyID == "" }):
		return errKeyWithoutID
	case set.inUse.KeyID == "":
		return errCredentialWithoutID
	case len(held) >= maxKeys:
		return errTooManyKeys
	}
	return nil
}

func addKey(ctx context.Context, env *plugins.Env, order plugins.Order) (plugins.Made, error) {
	set, err := openKeySet(ctx, env)
	if err != nil {
		return plugins.Made{}, trace.Wrap(err)
	}
	key := *order.Credential.PrivateKey
	key.Certificate = "" // Okta never sees it, and the key does not end with it.
	id, err := set.add(ctx, key)
	isThereAlready := errors.Is(err, errDuplicateKey)
	if err != nil && !isThereAlready {
		return plugins.Made{}, trace.Wrap(err)
	}
	return plugins.Made{ID: id, Credential: types.Credential{PrivateKey: &key}}, nil
}

func listKeys(ctx context.Context, env *plugins.Env) ([]plugins.Listed, error) {
	set, err := openKeySet(ctx, env)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	held, err := set.read(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	var all []plugins.Listed
	for _, key := range held {
		all = append(all, plugins.Listed{ID: key.ID, Name: key.KeyID, MayBe: key.mayBe})
	}
	return all, nil
}

func removeKey(ctx context.Context, env *plugins.Env, id string) error {
	set, err := openKeySet(ctx, env)
	if err != nil {
		return trace.Wrap(err)
	}
	if err = set.deactivate(ctx, id); err == nil {
		err = set.delete(ctx, id)
	}
	if errors.Is(err, errNoSuchResource) {
		return trace.NotFound("Okta does not know that key")
	}
	return trace.Wrap(err)
}
