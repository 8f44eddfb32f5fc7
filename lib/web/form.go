package web

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

const (
	nameField     = "metadata.name"
	settingPrefix = "spec.settings."
)

// form builds fields from what was typed, or else from their initial values.
type form struct {
	visit  *visit
	fields []*field
	// Error is a failure that belongs to no one field.
	Error  string
	failed bool
}

func (v *visit) newForm() *form { return &form{visit: v} }

func (f *form) add(input field) *field {
	input.Type = cmp.Or(input.Type, "text")
	if f.visit.r.Method == http.MethodPost && input.mayBeSentBack() {
		input.Value = f.visit.r.PostForm.Get(input.Name)
	}
	f.fields = append(f.fields, &input)
	return &input
}

func (f *form) secret(input *field) types.Secret {
	return types.NewSecret(f.visit.r.PostForm.Get(input.Name))
}

// Failed is true if the form comes back with an error.
func (f *form) Failed() bool { return f.failed }

// fail puts an error beside its field if it has one, and returns the page's status.
func (f *form) fail(err error) int {
	f.failed = true
	if bad, ok := errors.AsType[*types.FieldError](err); ok {
		for _, input := range f.fields {
			if input.Name == strings.TrimPrefix(bad.Field, "credentials[0].") {
				input.Error = input.Label + " " + bad.Message + "."
				return statusOf(err)
			}
		}
	}
	f.Error = f.visit.explain(err)
	return statusOf(err)
}

// failAt puts an error beside the given field.
func (f *form) failAt(input *field, err error) int {
	f.failed, input.Error = true, sentence(err)
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		input.Error = strings.TrimSpace(failure.Message + " " + failure.Hint)
	}
	return statusOf(err)
}

// pluginForm is the form to add or to edit a plugin, made from its type's description.
type pluginForm struct {
	*form
	Type types.PluginType
	// Name is nil when editing.
	Name *field
	// Settings are those that a new plugin needs, and Advanced all others.
	Settings, Advanced []*field
	// Credential is nil where none can be entered.
	Credential *credentialForm
	// Policy is nil for a plugin that has no static credential to rotate.
	Policy *policyForm

	// destination is the field to blame when the vendor is not there.
	destination *field
}

func (v *visit) newPluginForm(typ types.PluginType, stored map[string]string) *pluginForm {
	f := &pluginForm{form: v.newForm(), Type: typ}
	for _, setting := range typ.Settings {
		input := f.add(field{
			Name:        settingPrefix + setting.Name,
			Label:       cmp.Or(setting.Title, setting.Name),
			Help:        setting.Help,
			Placeholder: setting.Example,
			Required:    setting.Required,
			Value:       cmp.Or(stored[setting.Name], setting.Default),
			Disabled:    v.user.Role != types.UserEditor,
		})
		isURL := setting.Kind == types.SettingURL || setting.Kind == types.SettingExactURL
		noneFilledIn := f.destination == nil || f.destination.Value == ""
		if isURL && setting.Destination && noneFilledIn {
			f.destination = input
		}
		if mayBeNeeded(typ, setting) || stored != nil {
			f.Settings = append(f.Settings, input)
		} else {
			f.Advanced = append(f.Advanced, input)
		}
	}
	return f
}

// mayBeNeeded holds for a setting that is required, and for both sides of a choice.
func mayBeNeeded(typ types.PluginType, setting types.Setting) bool {
	replacedByIt := func(other types.Setting) bool { return other.RequiredUnless == setting.Name }
	return setting.Required || setting.RequiredUnless != "" || slices.ContainsFunc(typ.Settings, replacedByIt)
}

// AdvancedFailed is true if the folded fields hold an error.
func (f *pluginForm) AdvancedFailed() bool { return anyFailed(f.Advanced) }

func (f *pluginForm) settings() map[string]string {
	settings := map[string]string{}
	for _, input := range f.fields {
		if name, ok := strings.CutPrefix(input.Name, settingPrefix); ok {
			settings[name] = input.Value
		}
	}
	return settings
}

func (f *pluginForm) fail(err error) int {
	failure, fromVendor := errors.AsType[*types.VendorError](err)
	switch {
	case fromVendor && f.triedOnlyRotation():
		return f.failAt(f.Policy.AtVendor, err)
	case fromVendor && f.Credential != nil && (blamesCredential(failure) || f.destination == nil):
		return f.failAt(f.Credential.chosen().blamed(), err)
	case fromVendor && f.destination != nil:
		return f.failAt(f.destination, err)
	case trace.IsAlreadyExists(err) && f.Name != nil:
		return f.failAt(f.Name, err)
	}
	return f.form.fail(err)
}

// triedOnlyRotation holds if turning that on was the one reason to call the vendor.
func (f *pluginForm) triedOnlyRotation() bool {
	return f.Policy != nil && f.Policy.AtVendor.Checked() && !f.Credential.given()
}

func blamesCredential(failure *types.VendorError) bool {
	return failure.Reason == types.VendorRejected || failure.Reason == types.VendorForbidden
}
