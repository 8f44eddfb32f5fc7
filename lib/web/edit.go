package web

import (
	"cmp"
	"errors"
	"maps"
	"net/http"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

type settingsPage struct {
	subject
	Form *pluginForm
	// Revision is the one that the person saw.
	Revision string
}

func (v *visit) newSettingsPage() (settingsPage, error) {
	o, err := v.overview("settings")
	if err != nil {
		return settingsPage{}, trace.Wrap(err)
	}
	s := o.subject
	stored := map[string]string{}
	maps.Copy(stored, s.Spec.Settings)
	page := settingsPage{subject: s, Form: v.newPluginForm(s.Type, stored), Revision: s.Metadata.Revision}
	if s.TakesCredentials() {
		page.Form.Credential = newCredentialForm(page.Form.form, s.Type, "")
		page.Form.Policy = newPolicyForm(page.Form.form, s.Type, o.possibleKinds(), s.Policy())
	}
	return page, nil
}

func (v *visit) settingsPage() error {
	page, err := v.newSettingsPage()
	if err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "settings", "Settings of "+page.Metadata.Name, page)
}

func (v *visit) saveSettings() error {
	page, err := v.newSettingsPage()
	if err != nil {
		return trace.Wrap(err)
	}
	f, req := page.Form, types.PluginRequest{Plugin: page.Plugin}
	req.Plugin.Spec.Settings, req.Plugin.Metadata.Revision = f.settings(), v.r.PostForm.Get("revision")
	req.Plugin.Spec.Rotation, err = f.Policy.read()
	if err == nil && f.Credential != nil && f.Credential.given() {
		req.Credentials, req.Options.NoCheck = make([]types.PluginStaticCredentials, 1), f.Credential.NoCheck
		req.Options.RefuseSecretInUse = true
		req.Credentials[0], err = f.Credential.read()
	}
	var result types.WriteResult
	if err == nil {
		result, err = v.API.UpdatePlugin(v.ctx, req)
	}
	if err == nil {
		return v.redirectAfterWrite("saved", result, req.Credentials...)
	}
	if trace.IsCompareFailed(err) {
		err = trace.CompareFailed("someone else edited this plugin while you did. " +
			"Open the settings again to see their changes, or save again to overwrite them")
	} else {
		page.Revision = req.Plugin.Metadata.Revision
	}
	return render(v, f.fail(err), "settings", "Settings of "+page.Metadata.Name, page)
}

type rotatePage struct {
	subject
	Form       *form
	Credential *credentialForm
	Retire     *field
	// Replaces is [rotationView.Replaces].
	Replaces bool
}

func (v *visit) newRotatePage() (rotatePage, error) {
	o, err := v.overview("")
	if err != nil {
		return rotatePage{}, trace.Wrap(err)
	}
	if o.Credentials.OAuth {
		return rotatePage{}, trace.BadParameter("this plugin is connected by OAuth, and has no credential to rotate")
	}
	if !o.TakesCredentials() {
		return rotatePage{}, trace.BadParameter("this plugin takes no static credentials")
	}
	var kind types.CredentialKind
	if len(o.Timeline) > 0 {
		kind = o.Timeline[0].Kind
	}
	f := v.newForm()
	credential := newCredentialForm(f, o.Type, kind)
	for _, entry := range o.Timeline {
		if entry.Matches && !entry.Damaged {
			credential.offerToKeepAccount(entry.Kind)
		}
	}
	return rotatePage{
		subject: o.subject, Form: f, Credential: credential,
		Retire:   f.add(field{Name: "retire_after", Label: "Older credentials"}),
		Replaces: o.Rotation().Replaces(),
	}, nil
}

func (v *visit) rotatePage() error {
	page, err := v.newRotatePage()
	if err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "rotate", "Rotate "+page.Metadata.Name, page)
}

func (v *visit) rotate() error {
	page, err := v.newRotatePage()
	if err != nil {
		return trace.Wrap(err)
	}
	options := types.WriteOptions{NoCheck: page.Credential.NoCheck, RefuseSecretInUse: true}
	if options.RetireAfter, err = text.ParseDuration(cmp.Or(page.Retire.Value, "0")); err != nil {
		return trace.BadParameter("the time after which to retire is not a duration")
	}
	var result types.WriteResult
	credential, err := page.Credential.read()
	if err == nil {
		result, err = v.API.CreatePluginStaticCredentials(v.ctx, page.Metadata.Name, credential, options)
	}
	if err == nil {
		return v.redirectAfterWrite("rotated", result, credential)
	}
	title := "Rotate " + page.Metadata.Name
	if _, fromVendor := errors.AsType[*types.VendorError](err); fromVendor {
		return render(v, page.Form.failAt(page.Credential.chosen().blamed(), err), "rotate", title, page)
	}
	return render(v, page.Form.fail(err), "rotate", title, page)
}
