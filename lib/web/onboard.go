package web

import (
	"net/http"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

const oauthCallbackPath = "/oauth/callback"

func (v *visit) catalogPage() error {
	all, err := v.API.ListPluginTypes(v.ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "catalog", "Add a plugin", all)
}

func (v *visit) newAddForm() (*pluginForm, error) {
	typ, err := v.pluginType(v.r.PathValue("type"))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if len(typ.Credentials) == 0 {
		return nil, trace.NotFound("this server has no such type of plugin")
	}
	f := v.newPluginForm(typ, nil)
	f.Name = f.add(field{
		Name:     nameField,
		Label:    "Name",
		Required: true,
		Value:    typ.SuggestedName,
		Help:     "It cannot be changed later.",
	})
	f.Credential = newCredentialForm(f.form, typ, "")
	f.Policy = newPolicyForm(f.form, typ, typ.Credentials, types.RotationPolicy{})
	return f, nil
}

func (v *visit) addPage() error {
	f, err := v.newAddForm()
	if err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "add", "Connect "+f.Type.Title, f)
}

func (v *visit) add() error {
	f, err := v.newAddForm()
	if err != nil {
		return trace.Wrap(err)
	}
	plugin := types.Plugin{
		Metadata: types.Metadata{Name: strings.TrimSpace(f.Name.Value)},
		Spec:     types.PluginSpec{Type: f.Type.Name, Settings: f.settings()},
	}
	if err := v.connect(plugin, f); err != nil {
		return render(v, f.fail(err), "add", "Connect "+f.Type.Title, f)
	}
	return nil
}

func (v *visit) connect(plugin types.Plugin, f *pluginForm) (err error) {
	if f.Policy.FilledIn() {
		if plugin.Spec.Rotation, err = f.Policy.read(); err != nil {
			return trace.Wrap(err)
		}
	}
	// The Enter key presses the first button, so a token that was typed decides.
	if v.r.PostForm.Has("oauth") && !f.Credential.given() {
		return v.beginOAuth(plugin, f.Type)
	}
	return v.create(plugin, f.Credential)
}

func (v *visit) create(plugin types.Plugin, f *credentialForm) error {
	credential, err := f.read()
	if err != nil {
		return trace.Wrap(err)
	}
	result, err := v.API.CreatePlugin(v.ctx, types.PluginRequest{
		Plugin:      plugin,
		Credentials: []types.PluginStaticCredentials{credential},
		Options:     types.WriteOptions{NoCheck: f.NoCheck},
	})
	if err != nil {
		return trace.Wrap(err)
	}
	return v.redirectAfterWrite("created", result, credential)
}

type leavingPage struct{ Vendor, URL string }

// beginOAuth leaves through a page and not a redirect, which the policy's form-action would block.
func (v *visit) beginOAuth(plugin types.Plugin, typ types.PluginType) error {
	target, err := v.API.BeginOAuth(v.ctx, types.OAuthRequest{
		Plugin:      plugin,
		RedirectURL: v.origin() + oauthCallbackPath,
		Session:     v.session,
	})
	if err != nil {
		return trace.Wrap(err)
	}
	v.w.Header().Set("Refresh", "0; url="+target)
	return render(v, http.StatusOK, "leaving", "Continue to "+typ.Title, leavingPage{Vendor: typ.Title, URL: target})
}

func (v *visit) reconnect() error {
	s, err := v.subject("")
	if err != nil {
		return trace.Wrap(err)
	}
	return v.beginOAuth(s.Plugin, s.Type)
}

func (v *visit) oauthCallback() error {
	name, err := v.API.CompleteOAuth(v.ctx, types.OAuthCallback{
		State: types.NewSecret(v.query("state")), Code: types.NewSecret(v.query("code")), Session: v.session,
	})
	if err != nil {
		return trace.Wrap(err)
	}
	return v.redirect(pluginPath(name), "connected")
}
