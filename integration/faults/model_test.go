//go:build faults

package faults

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/anishathalye/porcupine"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

type verb string

const (
	create           verb = "create"
	rotate           verb = "rotate"
	deletePlugin     verb = "delete the plugin"
	deleteCredential verb = "delete a credential"
	list             verb = "list"
	read             verb = "read"
	// over closes each history.
	over verb = "over"
)

type call struct {
	verb               verb
	plugin, credential string
	// place is that of the credential among all that were added under the plugin's
	// name, from 1. It is 0 for one that was never added.
	place int
}

func (c call) adds() bool { return c.verb == create || c.verb == rotate }

// outcome is "ok", "not found", "exists", "too many" or "unknown", and what was listed or read.
type outcome struct{ result, value string }

var (
	ok      = outcome{result: "ok"}
	unknown = outcome{result: "unknown"}
)

func secretOf(credential string) string { return "secret of " + credential }

// listed is how a credential shows in a list.
func listed(name string, sequence int64) string { return fmt.Sprintf("%s#%d", name, sequence) }

// state is that of one plugin's name.
type state struct {
	exists, isOver bool
	// credentials are as [listed], oldest first, and sequence is that of the last one added.
	credentials string
	sequence    int64
	// added counts across deletions of the plugin too.
	added int
}

func (s state) with(name string) state {
	s.exists = true
	s.sequence++
	s.added++
	s.credentials = strings.TrimSpace(s.credentials + " " + listed(name, s.sequence))
	return s
}

func (s state) step(c call) (state, outcome) {
	credentials := strings.Fields(s.credentials)
	isNamed := func(credential string) bool { return strings.HasPrefix(credential, c.credential+"#") }
	needsCredential := c.verb == read || c.verb == deleteCredential
	switch {
	case c.verb == create && s.exists:
		return s, outcome{result: "exists"}
	case c.verb == create:
		return s.with(c.credential), ok
	case !s.exists, needsCredential && !slices.ContainsFunc(credentials, isNamed):
		return s, outcome{result: "not found"}
	case c.verb == rotate && len(credentials) == types.MaxCredentialsPerPlugin:
		return s, outcome{result: "too many"}
	case c.verb == rotate:
		return s.with(c.credential), ok
	case c.verb == deletePlugin:
		return state{added: s.added}, ok
	case c.verb == deleteCredential:
		s.credentials = strings.Join(slices.DeleteFunc(credentials, isNamed), " ")
		return s, ok
	case c.verb == read:
		return s, outcome{"ok", secretOf(c.credential)}
	}
	return s, outcome{"ok", s.credentials}
}

// model is of one plugin's history.
//
// Credentials must be added in the order in which they were committed, which the
// sequence numbers in each list confirm. That only rules out, and it spares the search
// from trying each order of concurrent rotations until some later list tells them apart.
//
// A call with an unknown outcome never returns: it takes effect at some time after
// it began, or else counts as coming after the end. Not letting it pass as a no-op in
// between loses nothing, and spares the search from trying it in every place.
var model = porcupine.Model{
	Init: func() any { return state{} },
	Step: func(current, input, output any) (bool, any) {
		s, c := current.(state), input.(call)
		if s.isOver || c.verb == over {
			return true, state{isOver: true}
		}
		next, want := s.step(c)
		inOrder := next.added == s.added || c.place == next.added
		return inOrder && (output == want || (output == unknown && next != s)), next
	},
}

// byPlugin splits the history, and closes each part. committed is the audit log,
// which has the order of all credentials, also of those that no list has shown.
func byPlugin(history []porcupine.Operation, committed []types.Event) map[string][]porcupine.Operation {
	places, counts := map[string]int{}, map[string]int{}
	for _, event := range committed {
		if event.Type == events.CredentialsCreate {
			counts[event.Plugin]++
			places[event.Name] = counts[event.Plugin]
		}
	}

	parts := map[string][]porcupine.Operation{}
	for _, op := range history {
		c := op.Input.(call)
		c.place = places[c.credential]
		op.Input = c
		parts[c.plugin] = append(parts[c.plugin], op)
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
