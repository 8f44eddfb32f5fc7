package sso

import (
	"cmp"
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

const (
	groupsClaim   = "groups"
	emailClaim    = "email"
	verifiedClaim = "email_verified"
	usernameClaim = "preferred_username"

	maxNameBytes = 200
)

// claims are those of an ID token or of userinfo.
type claims map[string]json.RawMessage

// find takes a name that no claim has for a path, such as realm_access.roles.
func (c claims) find(name string) (json.RawMessage, bool) {
	if raw, ok := c[name]; ok {
		return raw, string(raw) != "null"
	}
	outer, rest, isPath := strings.Cut(name, ".")
	var inner claims
	if !isPath || json.Unmarshal(c[outer], &inner) != nil {
		return nil, false
	}
	return inner.find(rest)
}

func (c claims) has(name string) bool {
	_, ok := c.find(name)
	return ok
}

// values returns a claim that is one value or a list. Other than text, each is as written.
func (c claims) values(name string) []string {
	raw, ok := c.find(name)
	if !ok {
		return nil
	}
	var list []json.RawMessage
	if json.Unmarshal(raw, &list) != nil {
		list = []json.RawMessage{raw}
	}
	values := make([]string, len(list))
	for i, element := range list {
		if json.Unmarshal(element, &values[i]) != nil {
			values[i] = string(element)
		}
	}
	return values
}

// text is empty unless the claim is one value.
func (c claims) text(name string) string {
	if values := c.values(name); len(values) == 1 {
		return values[0]
	}
	return ""
}

// complete adds those of more that c lacks. An address stays with the word on whether it is verified.
func (c claims) complete(more claims) {
	if !c.has(verifiedClaim) && more.has(emailClaim) {
		delete(c, emailClaim)
	} else if !strings.EqualFold(c.text(emailClaim), more.text(emailClaim)) {
		delete(more, verifiedClaim)
	}
	for name, raw := range more {
		if !c.has(name) {
			c[name] = raw
		}
	}
}

// isOverage reports whether Entra ID has left out a claim for its size.
func (c claims) isOverage(name string) bool {
	isElsewhere := c.has("_claim_names."+name) || (name == groupsClaim && c.text("hasgroups") == "true")
	return isElsewhere && !c.has(name)
}

var unfitForName = regexp.MustCompile(`[^a-z0-9._@+-]`)

// name is safe in a key, a header and a terminal.
func (c claims) name(subject string) string {
	email := c.text(emailClaim)
	if c.text(verifiedClaim) == "false" {
		email = ""
	}
	name := cmp.Or(plain(email), plain(c.text(usernameClaim)), plain(subject), "user")
	return name[:min(len(name), maxNameBytes)]
}

// plain drops accents. It is empty for a name of which no letter or digit is left before its domain.
func plain(name string) string {
	isAccent := func(r rune) bool { return unicode.Is(unicode.Mn, r) }
	name = strings.Join(strings.FieldsFunc(norm.NFD.String(name), isAccent), "")
	name = unfitForName.ReplaceAllString(strings.ToLower(name), "-")
	if own, _, _ := strings.Cut(name, "@"); strings.Trim(own, "._+-") == "" {
		return ""
	}
	return name
}

// holdsAny compares exactly, but for the case of ASCII letters in an address.
func (c claims) holdsAny(name string, wanted ...string) bool {
	for _, value := range c.values(name) {
		matches := func(want string) bool {
			// Unicode also folds the Kelvin sign to k, but that takes more bytes.
			isSameAddress := name == emailClaim && len(want) == len(value) && strings.EqualFold(want, value)
			return want == value || isSameAddress
		}
		if slices.ContainsFunc(wanted, matches) {
			return true
		}
	}
	return false
}
