//go:build operations

package operations

import (
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

const repository = "../.."

// sequence is one block of commands: the nth under its heading, from 0.
type sequence struct {
	heading string
	n       int
}

var (
	sequences = map[sequence]string{}
	// followed has the sequences that a test has run.
	followed sync.Map
	skipped  atomic.Bool
)

var headingOrBlock = regexp.MustCompile("(?ms)^#+ ([^\n]+)$|^```(\\w*)\n(.*?)^```$")

func readManual() error {
	page, err := os.ReadFile(repository + "/docs/operations.md")
	var next sequence
	for _, match := range headingOrBlock.FindAllStringSubmatch(string(page), -1) {
		if match[1] != "" {
			next = sequence{heading: match[1]}
			continue
		}
		sequences[next] = match[3]
		next.n++
	}
	return err
}

func TestMain(m *testing.M) {
	if err := readManual(); err != nil {
		log.Fatal(err)
	}
	code := m.Run()
	ranAll := code == 0 && flag.Lookup("test.run").Value.String() == "" && !skipped.Load()
	for s := range sequences {
		if _, ok := followed.Load(s); ranAll && !ok {
			fmt.Printf("No test follows block %d of %q.\n", s.n+1, s.heading)
			code = 1
		}
	}
	os.Exit(code)
}

func commandsOf(t *testing.T, s sequence) []string {
	commands, ok := sequences[s]
	require.True(t, ok, "the manual has no block %d under %q", s.n+1, s.heading)
	followed.Store(s, true)
	return strings.Split(strings.TrimSpace(commands), "\n")
}
