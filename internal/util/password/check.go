package password

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// MinLength is the fewest characters in a password.
const MinLength = 12

const (
	maxBytes = 1024
	// minGuesses lies between a common password with a year after it, and three unrelated words.
	minGuesses = 1e9
	// maxJudgedBytes bounds the estimate's work, which grows with the cube of the length.
	maxJudgedBytes = 64
	// minWordLetters keeps a few letters among digits from being taken for a word.
	minWordLetters = 3
)

// wellKnown have their fame from being given as examples of good passwords.
var wellKnown = []string{"correcthorsebatterystaple", "correct horse battery staple", "correct-horse-battery-staple"}

// Check refuses a new password that is short, common, one word repeated, or close to
// the name of its user.
func Check(password types.Secret, user string) error {
	chosen := password.Reveal()
	switch {
	case utf8.RuneCountInString(chosen) < MinLength:
		return types.BadField("password", "must have at least %d characters", MinLength)
	case len(chosen) > maxBytes:
		return types.BadField("password", "is longer than the limit of %d bytes", maxBytes)
	case repeatsOneWord(chosen):
		return types.BadField("password", "only repeats one word; choose a few unrelated ones")
	case isGuessable(chosen, user):
		return types.BadField("password",
			"is too easy to guess, being close to a common one, a pattern or your name; choose a few unrelated words")
	}
	return nil
}

// repeatsOneWord looks at the letters alone, in any case.
func repeatsOneWord(password string) bool {
	isNoLetter := func(r rune) bool { return !unicode.IsLetter(r) }
	letters := strings.Join(strings.FieldsFunc(strings.ToLower(password), isNoLetter), "")
	if len(letters) < 2*minWordLetters {
		return false
	}
	return shortestPart(letters) != letters
}

func isGuessable(password, user string) bool {
	known := append([]string{"plugsafe", user}, wellKnown...)
	known = append(known, strings.FieldsFunc(user, unicode.IsPunct)...)
	// Cutting off a repetition would make it look like something new.
	judged := text.Clip(shortestPart(password), maxJudgedBytes)
	return estimateGuesses(judged, known) < minGuesses
}

// shortestPart returns what s repeats, which may be all of it. It is as long as the
// distance to where s next turns up in its own double.
func shortestPart(s string) string { return s[:1+strings.Index(s[1:]+s, s)] }
