package web

import "strings"

// product is known by a word in User-Agent. Most also name those that they descend
// from, so each comes before its ancestors.
type product struct{ word, name string }

var (
	browsers = []product{
		{"Edg", "Edge"}, {"OPR/", "Opera"}, {"Firefox/", "Firefox"}, {"FxiOS/", "Firefox"},
		{"Chrome/", "Chrome"}, {"CriOS/", "Chrome"}, {"Safari/", "Safari"},
	}
	systems = []product{
		{"iPhone", "iOS"}, {"iPad", "iPadOS"}, {"Android", "Android"}, {"CrOS", "ChromeOS"},
		{"Windows", "Windows"}, {"Mac OS", "macOS"}, {"Linux", "Linux"},
	}
)

// describeBrowser is for a person's list of sessions, and repeats nothing that the browser sent.
func describeBrowser(userAgent string) string {
	browser, system := firstIn(userAgent, browsers), firstIn(userAgent, systems)
	if browser == "" || system == "" {
		return browser
	}
	return browser + " on " + system
}

func firstIn(userAgent string, products []product) string {
	for _, p := range products {
		if strings.Contains(userAgent, p.word) {
			return p.name
		}
	}
	return ""
}
