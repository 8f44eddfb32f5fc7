package text

import (
	"strings"

	"github.com/agnivade/levenshtein"
)

// minPartBytes is the shortest word that suggests a name by being a part of it.
const minPartBytes = 4

// Nearest returns the name that was probably meant by typed, or "" if none is near.
func Nearest(typed string, names []string) string {
	typed = strings.ToLower(Trim(typed))
	nearest, least := "", 0
	for _, name := range names {
		lower := strings.ToLower(name)
		distance := levenshtein.ComputeDistance(typed, lower)
		isPart := len(typed) >= minPartBytes && strings.Contains(lower, typed)
		isNear := isPart || distance <= allowedSlips(typed)
		if isNear && (nearest == "" || distance < least) {
			nearest, least = name, distance
		}
	}
	return nearest
}

// allowedSlips counts two for letters that are swapped.
func allowedSlips(typed string) int {
	switch {
	case len(typed) < 4:
		return 1
	case len(typed) < 12:
		return 2
	}
	return 3
}

// HasPart reports whether part is in s, in any case.
func HasPart(s, part string) bool {
	return strings.Contains(strings.ToLower(s), strings.ToLower(part))
}
