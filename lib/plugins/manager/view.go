package manager

import (
	"context"
	"fmt"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// view is a plugin as the store held it at one read. It has no secret, not even
// an encrypted one.
type view struct {
	plugin *local.Plugin
	typ    *pluginhost.Type
	// destination comes from the settings in force, never from a credential's record.
	destination string
	// matches are the credentials to run on, newest first. A plugin connected by
	// OAuth has one, without a name.
	matches []types.CredentialInfo
	// obstacle is set if the plugin cannot run at all.
	obstacle *verdict
}

// verdict is a status code with its message.
type verdict struct {
	code    types.StatusCode
	message string
}

func (m *manager) load(ctx context.Context, name string) (*view, error) {
	plugin, err := m.Store.GetPlugin(ctx, name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	v := &view{plugin: plugin}
	if plugin.Damaged {
		return v.blocked(types.StatusError, "%s", plugin.Status.Message), nil
	}
	if v.typ, _ = m.Registry.Get(plugin.Spec.Type); v.typ == nil {
		return v.blocked(types.StatusError, "This server has no plugin type %q. Run a build that has it, or delete the plugin.", plugin.Spec.Type), nil
	}
	v.destination = v.typ.Destination(plugin.Spec.Settings)
	if plugin.Credentials.OAuth {
		if v.typ.App == nil || v.typ.Destination(v.typ.App.Settings) != v.destination {
			return v.blocked(types.StatusError, "This server does not have the OAuth app that the plugin was connected with. Start it with that app."), nil
		}
		v.matches = []types.CredentialInfo{{}}
		return v, nil
	}

	credentials, err := m.Store.CredentialsOf(ctx, plugin.Label())
	if err != nil {
		return nil, trace.Wrap(err)
	}
	for _, c := range credentials {
		if c.Damaged {
			// It may be the newest match, so no other can be trusted to be.
			return v.blocked(types.StatusError, "The stored record of credential %s is damaged. Delete that credential.", c.Metadata.Name), nil
		}
		if types.MatchLabels(c.Metadata.Labels, plugin.Selector()) {
			c.Metadata.Labels = nil
			v.matches = append(v.matches, c.CredentialInfo)
		}
	}
	if len(v.matches) == 0 {
		return v.blocked(types.StatusNoCredentials, "No credential matches the plugin's reference. Add one."), nil
	}
	return v, nil
}

func (v *view) blocked(code types.StatusCode, format string, args ...any) *view {
	v.matches, v.obstacle = nil, &verdict{code: code, message: fmt.Sprintf(format, args...)}
	return v
}

// job identifies a credential under one revision of a plugin. Whatever was
// learned about a job is void for any other.
type job struct {
	revision string
	sequence int64
}

func (v *view) job(credential *types.CredentialInfo) job {
	return job{revision: v.plugin.Metadata.Revision, sequence: credential.Sequence}
}

func (v *view) has(j job) bool {
	return slices.ContainsFunc(v.matches, func(match types.CredentialInfo) bool { return v.job(&match) == j })
}
