package types

import (
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/util/text"
)

// PluginType describes a type of plugin. The one description drives
// validation, the web form and the manual.
type PluginType struct {
	// Name is the value of spec.type.
	Name    string
	Title   string
	Summary string
	// SuggestedName fills the form's name field. It defaults to Name.
	SuggestedName string
	Settings      []Setting
	// Credentials lists the kinds that the type takes, the preferred one first.
	Credentials []CredentialKind
	// CredentialHelp says where to get a credential and which permissions it needs.
	CredentialHelp string
	// OAuth is set by the server if it holds an OAuth app for the type.
	OAuth bool
	// Rotations is set by the server, with an entry for each kind of credential
	// that Plugsafe can rotate at the vendor.
	Rotations []RotationMethod
}

// RotationOf returns how a credential of that kind is rotated at the vendor. If it
// cannot be, the error says so in a sentence.
func (t *PluginType) RotationOf(kind CredentialKind) (RotationMethod, error) {
	var possible []CredentialKind
	for _, method := range t.Rotations {
		if method.Kind == kind {
			return method, nil
		}
		possible = append(possible, method.Kind)
	}
	if len(possible) == 0 {
		return RotationMethod{}, trace.BadParameter(
			"A plugin of type %s cannot rotate its credential at the vendor.", t.Name)
	}
	return RotationMethod{}, trace.BadParameter(
		"A plugin of type %s cannot rotate a credential of kind %s at the vendor; give it one of kind %s.",
		t.Name, kind, listOfKinds(possible, "or"))
}

// SettingKind decides how a setting's text is validated.
type SettingKind string

// The setting kinds. The zero value is plain text.
const (
	SettingText SettingKind = ""
	// SettingURL is a base address, kept without a final slash.
	SettingURL SettingKind = "url"
	// SettingExactURL is an address whose path and query are kept as typed.
	SettingExactURL SettingKind = "exact_url"
	// SettingDuration is at least a second. People may write days, as in 1d; a plugin
	// always gets it in a form that [time.ParseDuration] reads.
	SettingDuration SettingKind = "duration"
	// SettingList is a list of words with commas between them.
	SettingList SettingKind = "list"
)

// Setting describes one key of spec.settings. Settings are not secret.
type Setting struct {
	Name     string
	Title    string
	Help     string
	Kind     SettingKind
	Required bool
	Default  string
	Example  string
	// Pattern is a regular expression that the value, or each word of a list,
	// must match as a whole.
	Pattern string
	// Destination marks a setting that decides where the credential is sent.
	// Changing it takes a new credential, and the plugin can call no hosts but
	// those in such settings.
	Destination bool
	// RequiredUnless names another setting. This one is required if that is empty.
	RequiredUnless string
}

// CheckSettings validates settings and returns them in canonical form, with
// defaults filled in.
func (t *PluginType) CheckSettings(settings map[string]string) (map[string]string, error) {
	checked := make(map[string]string, len(t.Settings))
	names := make([]string, len(t.Settings))
	for i, s := range t.Settings {
		names[i] = s.Name
	}
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		if err := checkText("spec.settings", name, MaxNameBytes); err != nil {
			return nil, err
		}
		if !slices.Contains(names, name) {
			return nil, BadField("spec.settings."+name,
				"is not a setting of type %s, which has: %s", t.Name, strings.Join(names, ", "))
		}
	}
	for _, s := range t.Settings {
		value, err := s.check("spec.settings."+s.Name, text.Trim(settings[s.Name]))
		if err != nil {
			return nil, err
		}
		if value != "" {
			checked[s.Name] = value
		}
	}
	for _, s := range t.Settings {
		if s.RequiredUnless != "" && checked[s.Name] == "" && checked[s.RequiredUnless] == "" {
			return nil, BadField("spec.settings."+s.Name, "is required, unless %s is set", s.RequiredUnless)
		}
	}
	return checked, nil
}

// Destination identifies where a plugin with these settings sends its
// credential. The credential's encryption is bound to it.
func (t *PluginType) Destination(settings map[string]string) string {
	values := url.Values{}
	for _, s := range t.Settings {
		if value := settings[s.Name]; s.Destination && value != "" {
			values.Set(s.Name, value)
		}
	}
	return t.Name + "?" + values.Encode()
}

func (s Setting) check(field, value string) (string, error) {
	if value == "" {
		value = s.Default
	}
	if value == "" {
		if s.Required {
			return "", BadField(field, "is required")
		}
		return "", nil
	}
	if err := checkText(field, value, maxTextBytes); err != nil {
		return "", err
	}
	words := []string{value}
	switch s.Kind {
	case SettingURL, SettingExactURL:
		return s.checkURL(field, value)
	case SettingDuration:
		canonical, err := checkSettingDuration(field, value)
		if err != nil {
			return "", err
		}
		words = []string{canonical}
	case SettingList:
		if words = strings.Fields(strings.ReplaceAll(value, ",", " ")); len(words) == 0 {
			return "", BadField(field, "is an empty list")
		}
	}
	for _, word := range words {
		if s.Pattern == "" {
			break
		}
		if ok, err := regexp.MatchString("^(?:"+s.Pattern+")$", word); err != nil || !ok {
			return "", BadField(field, "is not valid; it should look like %s", s.Example)
		}
	}
	return strings.Join(words, ", "), nil
}

func checkSettingDuration(field, value string) (string, error) {
	d, err := text.ParseDuration(value)
	if err != nil || d < time.Second {
		return "", BadField(field, "must be a duration of at least a second, like 30s, 10m, 1h or 1d")
	}
	if _, err := time.ParseDuration(value); err == nil {
		return value, nil // Rewriting it would make an edit of an unchanged file.
	}
	return text.Duration(d), nil
}

func (s Setting) checkURL(field, value string) (string, error) {
	if !strings.Contains(value, "://") {
		value = "https://" + value
	}
	u, err := url.Parse(value)
	switch {
	case err != nil || u.Hostname() == "" || (u.Scheme != "https" && u.Scheme != "http"):
		return "", BadField(field, "must be an address that starts with https://")
	case u.User != nil:
		return "", BadField(field, "must not hold a username or password: settings are not secret")
	case s.Kind == SettingURL && (u.Fragment != "" || u.RawQuery != "" || u.ForceQuery):
		return "", BadField(field, "must not have a query or a #fragment; you probably meant %s://%s", u.Scheme, u.Host)
	case u.Fragment != "":
		return "", BadField(field, "must not have a #fragment")
	}
	u.Host = strings.ToLower(u.Host)
	if u.Scheme == "https" {
		u.Host = strings.TrimSuffix(u.Host, ":443")
	}
	if s.Kind == SettingURL {
		return strings.TrimRight(u.String(), "/"), nil
	}
	return u.String(), nil
}
