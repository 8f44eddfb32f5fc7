package cli

import (
	"cmp"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

var vendorCredentials = table[types.VendorCredential]{
	header: "VENDOR'S ID\tNAME\tEXPIRES\tSTORED AS",
	row: func(c types.VendorCredential) []string {
		return []string{c.ID, c.Name, formatTime(c.Expires), c.Credential}
	},
}

func hasRotation(plugin types.Plugin) bool {
	status := plugin.Status.Rotation
	hasHistory := status.Request != "" || !status.Last.IsZero() || len(status.Ours) > 0
	return plugin.Spec.Rotation != nil || hasHistory || status.Step != "" || status.Obstacle != ""
}

// describeNextRotation fills a cell of the list of plugins.
func describeNextRotation(status types.RotationStatus) string {
	next := formatTime(status.Next)
	switch {
	case status.NeedsPerson:
		next = "needs a person"
	case status.Step != "":
		next = "under way: " + string(status.Step)
	}
	if status.Overdue {
		return strings.TrimSpace(next + " (overdue)")
	}
	return next
}

// showRotation prints all that is known of one plugin's rotation.
func (s *session) showRotation(plugin types.Plugin) error {
	status := plugin.Status.Rotation
	s.say("\nRotation")
	for _, fact := range []struct{ label, value string }{
		{"Policy", describePolicy(plugin.Policy())},
		{"Step", string(status.Step)},
		{"Last", formatTime(status.Last)},
		{"Next", formatTime(status.Next)},
		{"Overlap ends", formatTime(status.RevokeAt)},
		{"Overdue", yesIf(status.Overdue)},
		{"Obstacle", status.Obstacle},
		{"Needs a person", yesIf(status.NeedsPerson)},
		{"Last request", status.Request},
	} {
		if fact.value != "" {
			s.say("  %-16s%s", fact.label+":", text.Line(fact.value))
		}
	}
	if len(status.Ours) > 0 {
		s.say("\nCredentials at the vendor that Plugsafe made for this plugin:")
		if err := show(s, "text", status.Ours, vendorCredentials); err != nil {
			return trace.Wrap(err)
		}
	}
	return s.showOthers(status)
}

func (s *session) showOthers(status types.RotationStatus) error {
	if len(status.Others) == 0 {
		return nil
	}
	s.say("\nCredentials at the vendor that Plugsafe did not make for this plugin, when it last asked:")
	return show(s, "text", status.Others, vendorCredentials)
}

func describePolicy(policy types.RotationPolicy) string {
	var parts []string
	add := func(applies bool, part string) {
		if applies {
			parts = append(parts, part)
		}
	}
	add(policy.Every > 0, "every "+text.Days(policy.Every))
	add(policy.AtVendor, "at_vendor")
	add(policy.Overlap > 0, "overlap "+text.Days(policy.Overlap))
	add(policy.Window != "", "window "+policy.Window)
	add(policy.RevokePasted, "revoke_pasted")
	add(policy.AllowSwap, "allow_swap")
	return cmp.Or(strings.Join(parts, ", "), "none")
}
