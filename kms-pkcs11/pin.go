package main

import (
	"fmt"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// readPIN drops the blanks around it. It refuses whatever is doubtful, as a token locks after a few wrong tries.
func readPIN(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	decoded, _, err := transform.String(unicode.BOMOverride(encoding.Nop.NewDecoder()), string(data))
	pin := strings.TrimSpace(decoded)
	isControl := func(r rune) bool { return r < ' ' || r == '\ufeff' }
	if err != nil || pin == "" || !utf8.ValidString(pin) || strings.ContainsFunc(pin, isControl) {
		return "", fmt.Errorf("%s must hold one line in UTF-8, which is the PIN", path)
	}
	return pin, nil
}
