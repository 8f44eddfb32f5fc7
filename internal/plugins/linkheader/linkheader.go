// Package linkheader reads the Link header, by which vendors lead through a list's pages.
package linkheader

import (
	"net/http"
	"regexp"
	"strings"
)

var next = regexp.MustCompile(`<([^>]*)>[^<]*;\s*rel="?next\b`)

// Next is empty on the last page. The links may be on one line, or on several.
func Next(header http.Header) string {
	match := next.FindStringSubmatch(strings.Join(header.Values("Link"), ", "))
	if match == nil {
		return ""
	}
	return match[1]
}
