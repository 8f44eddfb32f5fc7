//go:build faults

package rotation

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// TestTheSchedulesCatchABrokenEngine builds engines that each lack one rule.
func TestTheSchedulesCatchABrokenEngine(t *testing.T) {
	for _, mutation := range []struct{ name, file, rule, broken, violation string }{
		{"RevokesBeforeTheOverlapIsOver", "schedule.go", "work.Since.Add(s.overlap())", "work.Since", "too early"},
		{"RevokesBeforeAnyWork", "engine.go", "counting && work.Done", "counting", "too early"},
		{"GuessesAtAPastedCredential", "identify.go", "len(candidates) > 1", "false", "someone else's"},
		{"ForgetsOrphans", "settle.go", "!e.outlivesSuccessor(made)", "true", "is ours"},
		{"SwapsAgain", "replace.go", "e.Attempt.Model == types.RotationSet", "true", "sent again"},
	} {
		t.Run(mutation.name, func(t *testing.T) {
			original, err := filepath.Abs(mutation.file)
			require.NoError(t, err)
			source, err := os.ReadFile(original)
			require.NoError(t, err)
			require.Equal(t, 1, strings.Count(string(source), mutation.rule))

			mutated, overlay := filepath.Join(t.TempDir(), "mutated.go"), filepath.Join(t.TempDir(), "overlay.json")
			broken := strings.Replace(string(source), mutation.rule, mutation.broken, 1)
			require.NoError(t, os.WriteFile(mutated, []byte(broken), 0o600))
			replacements, err := json.Marshal(map[string]map[string]string{"Replace": {original: mutated}})
			require.NoError(t, err)
			require.NoError(t, os.WriteFile(overlay, replacements, 0o600))

			args := []string{"test", "-overlay", overlay, "-vet=off", "-count=1", "-run", "EveryFaultSchedule", "."}
			output, err := exec.CommandContext(t.Context(), "go", args...).CombinedOutput()
			require.Error(t, err, "the broken engine passed")
			require.Regexp(t, "Violation with seed .*"+mutation.violation, string(output))
		})
	}
}
