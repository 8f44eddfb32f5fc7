package pluginhost

import (
	"context"
	"errors"
	"io"
	"time"
	"unicode/utf8"

	"github.com/gravitational/trace"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	maxIDBytes = 1024
	// lastExpiryYear is the last that a person may give. Vendors write a later one for "never".
	lastExpiryYear = 2200
)

// Preflight finds out, as far as the vendor tells, whether the instance's credential
// can be rotated. It changes nothing, and returns what the vendor lists, if it does.
func (i *Instance) Preflight(ctx context.Context, rotator plugins.Rotator) ([]plugins.Listed, error) {
	if rotator.Check != nil {
		if err := i.Brief(ctx, rotator.Check); err != nil {
			return nil, namePermission(err, rotator)
		}
	}
	if !rotator.Model.Overlaps() {
		return nil, nil
	}
	return i.List(ctx, rotator)
}

// List returns the credentials at the vendor. Their names are safe to show, and
// their MayBe is safe to call.
func (i *Instance) List(ctx context.Context, rotator plugins.Rotator) (listed []plugins.Listed, _ error) {
	err := i.Brief(ctx, func(ctx context.Context, env *plugins.Env) (err error) {
		listed, err = rotator.List(ctx, env)
		return err
	})
	if err != nil {
		return nil, namePermission(err, rotator)
	}
	secrets, err := i.secrets(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	safe := make([]plugins.Listed, len(listed))
	for n, l := range listed {
		if l.ID == "" || !isSafeID(l.ID, secrets) {
			return nil, i.malformed()
		}
		safe[n] = plugins.Listed{
			ID:      l.ID,
			Name:    scrubWhole(l.Name, secrets),
			Expires: saneExpiry(l.Expires),
			MayBe:   contained(l.MayBe),
		}
	}
	return safe, nil
}

// contained makes a missing or panicking mayBe say no.
func contained(mayBe func(types.Credential) bool) func(types.Credential) bool {
	return func(credential types.Credential) bool {
		defer func() { _ = recover() }()
		return mayBe != nil && mayBe(credential)
	}
}

// Make has the vendor make a credential, which is valid if there is no failure. The reply
// holds a secret that nothing could be scrubbed of, so what the type logs is dropped,
// and so are the words of any failure but a [*types.VendorError].
func (i *Instance) Make(
	ctx context.Context, rotator plugins.Rotator, order plugins.Order,
) (plugins.Made, *types.VendorError) {
	secrets, _ := i.secrets(ctx)
	secrets = append(secrets, order.Credential)
	env := *i.Env
	env.Link.SendOnce = true
	env.Log = scrubbedLog(&logrus.Logger{Out: io.Discard, Formatter: new(logrus.TextFormatter)}, env.Name, Known())
	once := &Instance{Type: i.Type, Env: &env, secrets: Known(secrets...)}

	var made plugins.Made
	explained := false
	err := once.Call(context.WithoutCancel(ctx), func(_ context.Context, env *plugins.Env) (err error) {
		made, err = rotator.Make(ctx, env, order)
		_, explained = errors.AsType[*types.VendorError](err)
		return err
	})
	if failure, _ := errors.AsType[*types.VendorError](namePermission(err, rotator)); explained {
		return plugins.Made{}, failure
	}
	if _, _, secret := made.Credential.Parts(); secret.IsZero() {
		made.Credential = order.Credential
	}
	stored := types.PluginStaticCredentials{Spec: types.PluginStaticCredentialsSpec{Credentials: made.Credential}}
	if err != nil || made.Credential.Kind() != rotator.Kind || stored.CheckAndSetDefaults("") != nil {
		return plugins.Made{}, i.malformed()
	}
	made.Credential = stored.Spec.Credentials
	made.Expires = saneExpiry(made.Expires)
	if !isSafeID(made.ID, append(secrets, made.Credential)) {
		made.ID = ""
	}
	return made, nil
}

// Revoke reports whether the vendor knew the credential.
func (i *Instance) Revoke(ctx context.Context, rotator plugins.Rotator, id string) (known bool, _ error) {
	err := i.Brief(ctx, func(ctx context.Context, env *plugins.Env) error {
		err := rotator.Revoke(ctx, env, id)
		if known = !trace.IsNotFound(err); !known {
			return nil
		}
		return err
	})
	return known, namePermission(err, rotator)
}

// Expiry is zero if the type cannot ask its vendor, or if that does not tell.
func (i *Instance) Expiry(ctx context.Context) (expires time.Time, _ error) {
	if i.Type.Expiry == nil {
		return time.Time{}, nil
	}
	err := i.Brief(ctx, func(ctx context.Context, env *plugins.Env) (err error) {
		expires, err = i.Type.Expiry(ctx, env)
		return err
	})
	return saneExpiry(expires), trace.Wrap(err)
}

func (i *Instance) malformed() *types.VendorError {
	return (&plugins.API{Vendor: i.Type.Title}).Malformed()
}

func isSafeID(id string, secrets []types.Credential) bool {
	return len(id) <= maxIDBytes && utf8.ValidString(id) && scrubWhole(id, secrets) == id
}

func saneExpiry(expires time.Time) time.Time {
	if expires.Year() > lastExpiryYear || expires.Unix() <= 0 {
		return time.Time{}
	}
	return expires.UTC().Truncate(time.Second)
}

// namePermission makes a rotator's permission the hint of a failure that is for want of one.
// The type's usual hint would name what its daily work needs.
func namePermission(err error, rotator plugins.Rotator) error {
	if failure, ok := errors.AsType[*types.VendorError](err); ok && failure.Reason == types.VendorForbidden {
		failure.Hint = rotator.Permission
	}
	return err
}
