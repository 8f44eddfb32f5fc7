//go:build faults

package faults

import (
	"fmt"
	"strings"
	"testing"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

// crowdedHistory is a plugin's creation, thirty rotations that all overlap and commit
// in the reverse of the order in which they began, and a list.
func crowdedHistory() (history []porcupine.Operation, committed []types.Event) {
	const rotations = 30
	var all []string
	for i := range int64(rotations + 1) {
		name := fmt.Sprint("c", i)
		op := porcupine.Operation{
			Input:  call{verb: rotate, plugin: "p", credential: name},
			Output: ok,
			Call:   100 - i,
			Return: 200,
		}
		if i == 0 {
			op.Input, op.Call, op.Return = call{verb: create, plugin: "p", credential: name}, 0, 1
		}
		history = append(history, op)
		committed = append(committed, types.Event{Type: events.CredentialsCreate, Plugin: "p", Name: name})
		all = append(all, listed(name, i+1))
	}
	return append(history, porcupine.Operation{
		Input:  call{verb: list, plugin: "p"},
		Output: outcome{"ok", strings.Join(all, " ")},
		Call:   300,
		Return: 301,
	}), committed
}

func TestTheCheckerDecidesOnManyConcurrentRotations(t *testing.T) {
	isLegal := func(change func(history []porcupine.Operation, committed []types.Event)) bool {
		history, committed := crowdedHistory()
		change(history, committed)
		return porcupine.CheckOperations(model, byPlugin(history, committed)["p"])
	}
	editList := func(from, to string) func([]porcupine.Operation, []types.Event) {
		return func(history []porcupine.Operation, _ []types.Event) {
			last := &history[len(history)-1]
			last.Output = outcome{"ok", strings.Replace(last.Output.(outcome).value, from, to, 1)}
		}
	}

	require.True(t, isLegal(func([]porcupine.Operation, []types.Event) {}))
	require.False(t, isLegal(editList(" c7#8", "")), "a write is lost")
	require.False(t, isLegal(editList("c7#8 c8#9", "c8#8 c7#9")), "the sequence numbers contradict the log")
	require.False(t, isLegal(func(history []porcupine.Operation, _ []types.Event) {
		history[9].Return = history[9].Call // It ended before the one that it follows began.
	}))
	require.False(t, isLegal(func(_ []porcupine.Operation, committed []types.Event) {
		committed[5].Type = events.CredentialsRead // It succeeded, and has no event.
	}))
}
