package password

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/trustelem/zxcvbn/frequency"
	"github.com/trustelem/zxcvbn/match"
	"github.com/trustelem/zxcvbn/scoring"
)

// The lists of common passwords, words and names, and the scoring, are zxcvbn's. Its
// matcher is not used: that indexes them when any program starts, in 10 MB.

const (
	minRunLength = 3
	// These many guesses find a year, or a run, whatever its length.
	yearGuesses = 100
	runGuesses  = 500
)

// rows are what people type a run of, in either direction.
var rows = []string{
	"abcdefghijklmnopqrstuvwxyz", strings.Repeat("1234567890", 7), "!@#$%^&*()",
	"qwertyuiopasdfghjklzxcvbnm", "qwertzuiopasdfghjklyxcvbnm", "azertyuiopqsdfghjklmwxcvbn",
	"1qaz2wsx3edc4rfv5tgb6yhn", "zaq1xsw2cde3vfr4", "qazwsxedcrfvtgbyhn", "1q2w3e4r5t6y7u8i9o0p",
}

var (
	year = regexp.MustCompile(`(19|20)\d\d`)
	// undisguise keeps each byte in its place.
	undisguise = strings.NewReplacer("@", "a", "4", "a", "3", "e", "1", "i", "!", "i", "0", "o", "$", "s", "5", "s")
)

// estimateGuesses says how many tries would find password, for someone who also knows the given words.
func estimateGuesses(password string, known []string) float64 {
	p := &pieces{password: strings.ToLower(password)}
	for _, ranked := range append(slices.Collect(maps.Values(frequency.FrequencyLists)), known) {
		p.findWords(p.password, ranked)
		p.findWords(undisguise.Replace(p.password), ranked)
	}
	p.findRuns()
	for _, span := range year.FindAllStringIndex(p.password, -1) {
		p.add(span[0], span[1], yearGuesses)
	}
	return scoring.MostGuessableMatchSequence(p.password, p.found, false).Guesses
}

// pieces are the parts of a password that take fewer guesses than their length suggests.
type pieces struct {
	password string
	found    []*match.Match
}

func (p *pieces) add(start, end, guesses int) {
	piece := &match.Match{I: start, J: end - 1, Token: p.password[start:end], Guesses: float64(guesses)}
	p.found = append(p.found, piece)
}

// findWords takes the commonest word first.
func (p *pieces) findWords(spelling string, ranked []string) {
	for rank, word := range ranked {
		if len(word) < 2 || !strings.Contains(spelling, word) {
			continue
		}
		for start := range spelling {
			if strings.HasPrefix(spelling[start:], word) {
				p.add(start, start+len(word), max(rank, scoring.MinSubmatchGuessesMultiChar))
			}
		}
	}
}

func (p *pieces) findRuns() {
	for start := range len(p.password) {
		for end := start + minRunLength; end <= len(p.password) && isRun(p.password[start:end]); end++ {
			p.add(start, end, runGuesses)
		}
	}
}

func isRun(part string) bool {
	backwards := []byte(part)
	slices.Reverse(backwards)
	holdsIt := func(row string) bool { return strings.Contains(row, part) || strings.Contains(row, string(backwards)) }
	isOneKey := len(shortestPart(part)) == 1
	return isOneKey || slices.ContainsFunc(rows, holdsIt)
}
