//go:build faults

package faults

import (
	"math"
	"slices"
	"strings"

	"github.com/anishathalye/porcupine"

	"github.com/plugsafe/plugsafe/api/types"
)

type verb string

const (
	create           verb = "create"
	rotate           verb = "rotate"
	deletePlugin     verb = "delete the plugin"
	deleteCredential verb = "delete a credential"
	list             verb = "list"
	read             verb = "read"
)

type call struct {
	verb               verb
	plugin, credential string
}

// outcome is "ok", "not found", "exists", "too many" or "unknown", and what was listed or read.
type outcome struct{ result, value string }

func secretOf(credential string) string { return "secret of " + credential }

// step is the model of one plugin. Its state is "" while it does not exist, and
// otherwise "+" and the names of its credentials, oldest first.
func step(state string, c call) (string, outcome) {
	names := strings.Fields(state)
	switch {
	case c.verb == create && state == "":
		return "+ " + c.credential, outcome{result: "ok"}
	case c.verb == create:
		return state, outcome{result: "exists"}
	case state == "", (c.verb == read || c.verb == deleteCredential) && !slices.Contains(names, c.credential):
		return state, outcome{result: "not found"}
	case c.verb == rotate && len(names) > types.MaxCredentialsPerPlugin:
		return state, outcome{result: "too many"}
	case c.verb == rotate:
		return state + " " + c.credential, outcome{result: "ok"}
	case c.verb == deletePlugin:
		return "", outcome{result: "ok"}
	case c.verb == deleteCredential:
		kept := slices.DeleteFunc(names, func(name string) bool { return name == c.credential })
		return strings.Join(kept, " "), outcome{result: "ok"}
	case c.verb == read:
		return state, outcome{"ok", secretOf(c.credential)}
	}
	return state, outcome{"ok", strings.Join(names[1:], " ")}
}

var unknown = outcome{result: "unknown"}

// over is the verb of a call that closes each history, and the state after it.
const over = "over"

// model is of one plugin's history. A call with an unknown outcome never
// returns: it takes effect at some time after it began, or else counts as coming
// after the end. Not letting it pass as a no-op in between loses nothing, and
// spares the search from trying it in every place.
var model = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		if state == over || input.(call).verb == over {
			return true, over
		}
		next, want := step(state.(string), input.(call))
		return output == want || (output == unknown && next != state), next
	},
}

// byPlugin splits the history, and closes each part.
func byPlugin(history []porcupine.Operation) map[string][]porcupine.Operation {
	seen := map[string]bool{}
	for _, op := range history {
		if c, got := op.Input.(call), op.Output.(outcome); got.result == "ok" {
			seen[c.credential] = seen[c.credential] || c.verb == read || c.verb == deleteCredential
			for name := range strings.FieldsSeq(got.value) {
				seen[name] = true
			}
		}
	}
	parts := map[string][]porcupine.Operation{}
	for _, op := range history {
		// A rotation that nobody saw explains no other call's outcome.
		if c := op.Input.(call); c.verb != rotate || op.Output != unknown || seen[c.credential] {
			parts[c.plugin] = append(parts[c.plugin], op)
		}
	}
	for plugin, part := range parts {
		parts[plugin] = append(part, porcupine.Operation{
			Input:  call{verb: over},
			Call:   math.MaxInt64 - 2,
			Return: math.MaxInt64 - 1,
		})
	}
	return parts
}
