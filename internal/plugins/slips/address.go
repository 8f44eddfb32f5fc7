package slips

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// beyondBase is a segment with which the path of an API or of a page commonly starts.
var beyondBase = regexp.MustCompile(`(?i)^(?:api|rest|v\d+|oauth2?|admin|app|enduser|login|signin|dashboard|browse|` +
	`secure|projects|groups|users|incidents|services|-|.*\.(?:html|htm|jspa?))$`)

// BaseOf returns the base address that was probably meant by typed, which may be typed
// itself. usual is the setting's default, if it has one. isLikely is false if the only
// sign of a slip is that the address has a path, which a self-hosted product may need.
func BaseOf(typed, usual string) (meant string, isLikely bool) {
	address, err := url.Parse(typed)
	if err != nil || address.Host == "" {
		return typed, false
	}
	origin := address.Scheme + "://" + address.Host
	path := address.EscapedPath()
	if usualPath := pathOf(usual); usualPath != "" {
		before, after, hasUsualPath := strings.Cut(path+"/", usualPath+"/")
		if !hasUsualPath {
			return origin + usualPath, false
		}
		return origin + before + usualPath, after != ""
	}
	segments := strings.Split(path, "/")
	if i := slices.IndexFunc(segments, beyondBase.MatchString); i >= 0 {
		return origin + strings.Join(segments[:i], "/"), true
	}
	return origin, false
}

func pathOf(address string) string {
	parsed, err := url.Parse(address)
	if err != nil {
		return ""
	}
	return parsed.EscapedPath()
}
