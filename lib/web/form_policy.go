package web

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

const policyPrefix = "spec.rotation."

// policyForm is the part of a form that takes a rotation policy. A field is nil if
// it means nothing for the plugin, unless the stored policy has it, so that it can be cleared.
type policyForm struct {
	form *form
	Type types.PluginType
	// Methods and Impossible divide the kinds of credential that the plugin may have.
	Methods    []types.RotationMethod
	Impossible []types.CredentialKind

	Every, AtVendor, Overlap, Window, RevokePasted, AllowSwap *field
	// posted is false for a form from before there were policies.
	posted bool
}

func newPolicyForm(
	f *form, typ types.PluginType, kinds []types.CredentialKind, stored types.RotationPolicy,
) *policyForm {
	p := &policyForm{form: f, Type: typ, posted: hasPolicyFields(f.visit.r)}
	var overlaps, swaps bool
	for _, kind := range kinds {
		method, err := typ.RotationOf(kind)
		if err != nil {
			p.Impossible = append(p.Impossible, kind)
			continue
		}
		p.Methods = append(p.Methods, method)
		overlaps = overlaps || method.Model.Overlaps()
		swaps = swaps || method.Model == types.RotationSwap
	}
	rotates := len(p.Methods) > 0

	p.Every = p.offer(true, field{
		Name: "every", Label: "Rotate every", Placeholder: "30d", Value: writtenDuration(stored.Every),
		Help: "The credential's greatest age, like 90d or 12h. An older one is overdue, and you are warned.",
	})
	p.AtVendor = p.offer(rotates, field{
		Name: "at_vendor", Label: "Rotate at the vendor", Type: inputCheckbox, Value: checkedIf(stored.AtVendor),
		Help: "Plugsafe replaces the credential by itself, at that age or before it expires. Nobody sees the new one.",
	})
	p.Overlap = p.offer(overlaps, field{
		Name: "overlap", Label: "Overlap", Placeholder: "24h", Value: writtenDuration(stored.Overlap),
		Help: "How long the plugin must work on the new credential before the old one is revoked. " +
			"If empty, 24h, or half of the greatest age if that is less.",
	})
	p.Window = p.offer(rotates, field{
		Name: "window", Label: "Window", Placeholder: "Mon-Thu 09:00-15:00 Europe/Berlin", Value: stored.Window,
		Help: "When a scheduled rotation may start and revoke. If empty, at any time.",
	})
	p.RevokePasted = p.offer(overlaps, field{
		Name: "revoke_pasted", Label: "Also revoke a credential that a person entered",
		Type: inputCheckbox, Value: checkedIf(stored.RevokePasted),
		Help: "Only if nothing else uses it. Otherwise you are told which one to revoke yourself.",
	})
	p.AllowSwap = p.offer(swaps, field{
		Name: "allow_swap", Label: "Allow a swap", Type: inputCheckbox, Value: checkedIf(stored.AllowSwap),
		Help: "If the vendor's reply to a swap is lost, the plugin is locked out until a person adds a credential.",
	})
	return p
}

func hasPolicyFields(r *http.Request) bool {
	for name := range r.PostForm {
		if strings.HasPrefix(name, policyPrefix) {
			return true
		}
	}
	return false
}

func (p *policyForm) offer(applies bool, input field) *field {
	input.Name = policyPrefix + input.Name
	input.Disabled = p.form.visit.user.Role != types.UserEditor
	// What is sent although it was not offered is for the server to refuse, and not to be dropped.
	sent := p.form.visit.r.PostForm.Get(input.Name) != ""
	if !applies && !sent && input.Value == "" {
		return nil
	}
	added := p.form.add(input)
	if !p.posted {
		added.Value = input.Value
	}
	return added
}

func (p *policyForm) inputs() []*field {
	all := []*field{p.Every, p.AtVendor, p.Overlap, p.Window, p.RevokePasted, p.AllowSwap}
	return slices.DeleteFunc(all, func(input *field) bool { return input == nil })
}

// Failed is true if one of its fields holds an error.
func (p *policyForm) Failed() bool { return p != nil && anyFailed(p.inputs()) }

// FilledIn is true if it holds a policy.
func (p *policyForm) FilledIn() bool {
	return slices.ContainsFunc(p.inputs(), func(input *field) bool { return input.text() != "" })
}

// read returns nil, which keeps a stored policy, if the form had no fields for one.
func (p *policyForm) read() (*types.RotationPolicy, error) {
	if p == nil || !p.posted {
		return nil, nil
	}
	every, err := p.Every.duration()
	if err != nil {
		return nil, trace.Wrap(err)
	}
	overlap, err := p.Overlap.duration()
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return &types.RotationPolicy{
		Every:        every,
		AtVendor:     p.AtVendor.Checked(),
		Overlap:      overlap,
		Window:       p.Window.text(),
		RevokePasted: p.RevokePasted.Checked(),
		AllowSwap:    p.AllowSwap.Checked(),
	}, nil
}

func writtenDuration(d time.Duration) string {
	if d == 0 {
		return ""
	}
	return text.Days(d)
}
