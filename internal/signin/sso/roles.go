package sso

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// deciding names the claims that decide who gets in.
func (c *Config) deciding() []string {
	names := append(slices.Sorted(maps.Keys(c.Require)), c.Claim)
	if slices.Contains(names, emailClaim) {
		names = append(names, verifiedClaim)
	}
	return names
}

// needsUserinfo holds for a thin token, as Okta's can be.
func (c *Config) needsUserinfo(token claims) bool {
	if token.isOverage(c.Claim) {
		return false
	}
	isMissing := func(name string) bool { return !token.has(name) }
	isNameless := isMissing(emailClaim) && isMissing(usernameClaim)
	return isNameless || slices.ContainsFunc(c.deciding(), isMissing)
}

func (c *Config) judge(subject string, claimed claims) Person {
	person := Person{Issuer: c.Issuer, Subject: subject, Name: claimed.name(subject)}
	if claimed.isOverage(c.Claim) {
		person.Refusal = trace.AccessDenied("the provider left out the claim %q, as you are in too many groups "+
			"(Entra ID calls this an overage); an administrator can map app roles instead, with claim: roles", c.Claim)
		return person
	}
	person.Role, person.Refusal = c.role(claimed)
	person.HasNoRole = person.Refusal != nil
	return person
}

func (c *Config) role(claimed claims) (types.UserRole, error) {
	if slices.Contains(c.deciding(), emailClaim) && claimed.text(verifiedClaim) != "true" {
		return "", trace.AccessDenied("the provider has not verified your email address, which decides your role here")
	}
	for _, name := range slices.Sorted(maps.Keys(c.Require)) {
		if !claimed.holdsAny(name, c.Require[name]) {
			return "", trace.AccessDenied("the provider's claim %q lacks the value that this server requires", name)
		}
	}
	switch {
	case claimed.holdsAny(c.Claim, c.Editors...):
		return types.UserEditor, nil
	case claimed.holdsAny(c.Claim, c.Auditors...):
		return types.UserAuditor, nil
	case !claimed.has(c.Claim):
		return "", trace.AccessDenied("you have no role here: the provider sent no claim %q; "+
			"you are in no group that it passes on, "+
			"or the server's scopes or the provider's app are not set up for it", c.Claim)
	case c.nearlyHas(claimed.values(c.Claim)):
		return "", trace.AccessDenied("you have no role here, but the provider's claim %q nearly matches: "+
			"the server's values must have the same case, and a list of them needs [brackets]", c.Claim)
	}
	held := text.Clip(text.Line(strings.Join(claimed.values(c.Claim), ", ")), 200)
	return "", trace.AccessDenied("you have no role here: the provider's claim %q holds %s, and none of that gives one",
		c.Claim, cmp.Or(held, "nothing"))
}

// nearlyHas reports whether one of held would give a role, but for a slip in the settings.
func (c *Config) nearlyHas(held []string) bool {
	for meant := range strings.SplitSeq(strings.Join(slices.Concat(c.Editors, c.Auditors), ","), ",") {
		isMeant := func(value string) bool { return strings.EqualFold(value, strings.TrimSpace(meant)) }
		if slices.ContainsFunc(held, isMeant) {
			return true
		}
	}
	return false
}
