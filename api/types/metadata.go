package types

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// The kinds and the version of resource documents.
const (
	KindPlugin                  = "plugin"
	KindPluginStaticCredentials = "plugin_static_credentials"
	V1                          = "v1"
)

const (
	// PluginLabel ties credentials to their one plugin. The server draws its
	// value at creation; a caller never chooses it.
	PluginLabel = internalLabelPrefix + "plugin"

	// AssistName is reserved for the one plugin whose credentials the proxy may
	// read, and for that plugin's first credential.
	AssistName = "openai-default"
	// AssistType is the type that the plugin named [AssistName] must have.
	AssistType = "openai"

	internalLabelPrefix = "teleport.internal/"
)

// Limits on what a caller may send.
const (
	MaxNameBytes            = 253
	MaxSecretBytes          = 16 << 10
	MaxLabels               = 64
	MaxCredentialsPerPlugin = 32
	MaxRequestBytes         = 512 << 10

	maxTextBytes = 2048
)

// Metadata identifies a resource.
type Metadata struct {
	Name        string            `json:"name"`
	Description string            `json:"description,omitempty"`
	Labels      map[string]string `json:"labels,omitempty"`
	// Expires is when the vendor ends a credential. It causes warnings and never
	// a deletion. Plugins have none.
	Expires time.Time `json:"expires,omitzero"`
	// Revision changes with each edit of a plugin. An edit that carries a stale
	// one is a conflict. Credentials have none.
	Revision string `json:"revision,omitempty"`
}

func (m Metadata) check(owner string) error {
	if err := checkText("metadata.description", m.Description, maxTextBytes); err != nil {
		return err
	}
	return checkLabels("metadata.labels", m.Labels, owner)
}

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@+-]*$`)

// CheckName reports, as an error in field, a name that is empty, too long or
// not safe in a storage key and a URL.
func CheckName(field, name string) error {
	switch {
	case name == "":
		return BadField(field, "is required")
	case len(name) > MaxNameBytes:
		return BadField(field, "is longer than the limit of %d bytes for a name", MaxNameBytes)
	case !namePattern.MatchString(name):
		return BadField(field, "must start with a letter or digit and hold only ASCII letters, digits and . _ - @ +")
	}
	return nil
}

// MatchLabels reports whether labels carries all of selector. An empty selector
// matches nothing.
func MatchLabels(labels, selector map[string]string) bool {
	for key, want := range selector {
		if got, ok := labels[key]; !ok || got != want {
			return false
		}
	}
	return len(selector) > 0
}

// checkLabels refuses internal labels, except a repeat of owner as [PluginLabel].
func checkLabels(field string, labels map[string]string, owner string) error {
	count := len(labels)
	if _, ok := labels[PluginLabel]; ok {
		count--
	}
	if count > MaxLabels {
		return BadField(field, "has more than the limit of %d labels", MaxLabels)
	}
	for _, key := range slices.Sorted(maps.Keys(labels)) {
		if key == "" {
			return BadField(field, "has a label without a name")
		}
		if err := checkText(field, key, MaxNameBytes); err != nil {
			return err
		}
		field, value := field+"."+key, labels[key]
		repeated := key == PluginLabel && owner != "" && value == owner
		if strings.HasPrefix(strings.ToLower(key), internalLabelPrefix) && !repeated {
			return BadField(field, "is reserved: only the server sets %s labels", internalLabelPrefix)
		}
		if err := checkRequired(field, value, MaxNameBytes); err != nil {
			return err
		}
	}
	return nil
}

func checkRequired(field, value string, limit int) error {
	if value == "" {
		return BadField(field, "is empty")
	}
	return checkText(field, value, limit)
}

func checkText(field, value string, limit int) error {
	switch {
	case len(value) > limit:
		return BadField(field, "is longer than the limit of %d bytes", limit)
	case !utf8.ValidString(value):
		return BadField(field, "is not valid UTF-8")
	case strings.ContainsFunc(value, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp) }):
		return BadField(field, "holds a control character, such as a line break or a tab")
	}
	return nil
}
