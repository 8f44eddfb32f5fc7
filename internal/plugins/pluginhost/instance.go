package pluginhost

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime/debug"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/egress"
	"github.com/plugsafe/plugsafe/internal/plugins/link"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	// checkTimeout is in real time, like the network's.
	checkTimeout    = 20 * time.Second
	maxMessageBytes = 500
)

// Secrets lists what to scrub. It is asked anew each time, so that no plaintext
// is kept for the purpose.
type Secrets func(ctx context.Context) ([]types.Credential, error)

// Known is the [Secrets] of a caller that has them at hand.
func Known(credentials ...types.Credential) Secrets {
	return func(context.Context) ([]types.Credential, error) { return credentials, nil }
}

// Instance is a type with one plugin's settings and one credential.
type Instance struct {
	Type *Type
	Env  *plugins.Env

	secrets Secrets
}

// Instance prepares calls for plugin. The caller sets Env.Credential.
func (t *Type) Instance(plugin types.Plugin, secrets Secrets) *Instance {
	settings := make(map[string]string, len(t.Settings))
	for _, setting := range t.Settings {
		// A setting that the type gained later has its default, unless that would redirect the secret.
		if setting.Default != "" && !setting.Destination {
			settings[setting.Name] = setting.Default
		}
	}
	maps.Copy(settings, plugin.Spec.Settings)
	return &Instance{Type: t, secrets: secrets, Env: &plugins.Env{
		Name: plugin.Metadata.Name, Settings: settings, Clock: t.registry.clock,
		HTTP: t.registry.transport.Client(egress.Origins(&t.PluginType, settings)),
		Log:  scrubbedLog(t.registry.log, plugin.Metadata.Name, secrets),
	}}
}

// Holding is [Type.Instance] with a credential that the caller has at hand.
func (t *Type) Holding(plugin types.Plugin, credential types.Credential) *Instance {
	instance := t.Instance(plugin, Known(credential))
	instance.Env.Credential = func(context.Context) (types.Credential, error) { return credential, nil }
	return instance
}

// Try checks a credential that is not stored. precedent may be nil.
func (t *Type) Try(
	ctx context.Context, plugin types.Plugin, credential types.Credential, precedent *link.Precedent,
) error {
	instance := t.Holding(plugin, credential)
	instance.Env.Link.Precedent = precedent
	return trace.Wrap(instance.Check(ctx))
}

// PrecedentOf is nil unless web pages may count as successes for a plugin, which
// must have been read with its progress.
func PrecedentOf(plugin *services.StoredPlugin) *link.Precedent {
	if !plugin.FromFormat1 || plugin.Progress.PagesFail {
		return nil
	}
	return new(link.Precedent)
}

// Brief is [Instance.Call] with a time limit.
func (i *Instance) Brief(ctx context.Context, call func(context.Context, *plugins.Env) error) error {
	return i.Call(ctx, func(ctx context.Context, env *plugins.Env) error {
		ctx, cancel := context.WithTimeout(ctx, checkTimeout)
		defer cancel()
		err := call(ctx, env)
		_, explained := errors.AsType[*types.VendorError](err)
		timedOut := err != nil && ctx.Err() != nil
		if timedOut && !explained {
			return &types.VendorError{
				Reason:  types.VendorUnreachable,
				Message: i.Type.Title + " is unreachable: it did not answer in time.",
			}
		}
		return err
	})
}

// Call runs a type's function. It returns nil, the error of ctx, or a
// [*types.VendorError] that is safe to show.
func (i *Instance) Call(ctx context.Context, call func(context.Context, *plugins.Env) error) error {
	err := i.contain(ctx, call)
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return trace.Wrap(ctx.Err())
	}
	secrets, unreadable := i.secrets(ctx)
	failure, ok := errors.AsType[*types.VendorError](err)
	switch {
	case ok:
		// Its words are the type's own. Cutting parts of the secret out of known
		// words would only show what they have in common.
		scrubbed := *failure
		scrubbed.Message = tidy(scrubWhole(failure.Message, secrets))
		scrubbed.Hint = tidy(scrubWhole(failure.Hint, secrets))
		hintAtSlip(&scrubbed, secrets)
		return &scrubbed
	case unreadable != nil:
		return &types.VendorError{
			Reason:  types.VendorUnexpected,
			Message: tidy("The credential cannot be read: " + unreadable.Error() + "."),
			Hint:    "If this lasts, add the credential again.",
		}
	}
	return &types.VendorError{Reason: types.VendorUnexpected, Message: tidy(scrubParts(err.Error(), secrets))}
}

func (i *Instance) contain(ctx context.Context, call func(context.Context, *plugins.Env) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			i.Env.Log.WithField("stack", string(debug.Stack())).Error("The plugin panicked.")
			err = fmt.Errorf("the plugin panicked: %v", cause)
		}
	}()
	return call(ctx, i.Env)
}

func tidy(message string) string { return text.Clip(text.Line(message), maxMessageBytes) }
