package slips

import (
	"regexp"
	"strings"
	"unicode"

	"github.com/plugsafe/plugsafe/api/types"
)

var (
	// schemeInFront is the start of a header, or of its value, that was copied along.
	schemeInFront = regexp.MustCompile(`(?i)^(?:(?:bearer|ssws|basic|token|splunk|apikey|geniekey|bot)\s|token=|` +
		`(?:authorization|[a-z-]*(?:token|api-key)):\s)`)
	variable = regexp.MustCompile(`^(?:\$[A-Z_][A-Z0-9_]*|\$\{.*\}|\$\(.*\)|%\w+%|\{\{.*\}\})$`)
	// nameInFront is the start of a line from a file of variables, or from YAML.
	nameInFront = regexp.MustCompile(`^(?:(?:export )?[A-Z]+_[A-Z_]+=[^=]|[a-z_]+: )`)
	quoted      = regexp.MustCompile("^[\"'`“‘<].*[\"'`”’>],?$")
	masked      = regexp.MustCompile(`…|\.\.\.|\*\*\*\*|••`)
)

// InCredential says in a sentence or two what looks wrong with a credential, or is
// empty. It quotes no part of it.
func InCredential(credential types.Credential) string {
	kind, id, secret := credential.Parts()
	value := secret.Reveal()
	isPassword := kind == types.CredentialBasicAuth
	switch {
	case strings.ContainsFunc(id, isInvisible):
		return "The username or client ID holds an invisible character, such as a zero-width space. Type it anew."
	case kind == types.CredentialPrivateKey:
		return ""
	case strings.ContainsFunc(value, isInvisible):
		return "The secret holds an invisible character, such as a zero-width or a no-break space. " +
			"Copy it again from where it was made."
	case schemeInFront.MatchString(value):
		return "The secret starts with a prefix from an HTTP header, such as Bearer or SSWS. Give the secret alone."
	case variable.MatchString(value):
		return "The secret looks like the name of a variable. Plugsafe expands none: give the value itself."
	case nameInFront.MatchString(value):
		return "The secret starts with a name and a = or a colon, like a line from a file. Give the secret alone."
	case quoted.MatchString(value):
		return "The secret has quotes or brackets around it. Give it without them."
	case masked.MatchString(value):
		return "The secret has dots or stars in it, as when a page shows only a part. Copy the whole secret."
	case isPassword && strings.TrimSpace(value) != value:
		return "The password starts or ends with a space. Check that this belongs to it."
	case !isPassword && strings.TrimRight(value, ",;") != value:
		return "The secret ends in a comma or a semicolon. Give it without that."
	case !isPassword && strings.ContainsFunc(value, unicode.IsSpace):
		return "The secret has a space inside, as a line wrap leaves. Copy it again, on one line."
	}
	return ""
}

func isInvisible(r rune) bool { return unicode.Is(unicode.Cf, r) || (unicode.IsSpace(r) && r != ' ') }
