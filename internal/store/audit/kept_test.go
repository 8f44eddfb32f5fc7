package audit_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/events"
)

const (
	year    = 365 * 24 * time.Hour
	logSize = 64 << 10
)

// change stores and seals the record of a change.
func change(t *testing.T, f *storetest.Fixture, identity, user, name string) {
	event := types.Event{Type: events.PluginUpdate, Identity: identity, User: user, Name: name, Success: true}
	require.NoError(t, f.Audit.AppendEvents(t.Context(), events.Stamp(event, f.Clock.Now())))
	f.SealAll()
}

// flood writes several times the log's size, and prunes as it goes.
func flood(t *testing.T, f *storetest.Fixture, write func(i int)) {
	for i := range 600 {
		write(i)
		if i%50 == 49 {
			f.SealAll()
			require.NoError(t, f.Audit.Prune(t.Context(), year, logSize))
		}
	}
	bytes, err := f.Audit.Bytes(t.Context())
	require.NoError(t, err)
	require.LessOrEqual(t, bytes, int64(logSize))
}

func TestNoFloodPushesOutTheChangesOfOthers(t *testing.T) {
	f := storetest.New(t)
	floods := []func(int){
		func(int) { f.Emit("noise") },
		func(int) { change(t, f, "", "busy", "own") },
		func(i int) { change(t, f, "rogue-proxy", fmt.Sprint("person", i), "own") },
		func(int) { f.Emit("noise") },
	}
	for i, write := range floods {
		change(t, f, "", "admin", fmt.Sprint("before flood ", i))
		flood(t, f, write)
		require.Len(t, f.Search(types.EventQuery{User: "admin"}), i+1)
		require.Empty(t, f.Problems(""))
	}

	all := f.Search(types.EventQuery{})
	require.EqualValues(t, 1, all[len(all)-1].Sequence)
	for i := range all[1:] {
		require.Greater(t, all[i].Sequence, all[i+1].Sequence)
	}
}

func TestKeptChangesGoAtTheirAge(t *testing.T) {
	f := storetest.New(t)
	change(t, f, "", "admin", "old")
	f.Clock.Advance(year / 2)
	change(t, f, "", "admin", "young")
	flood(t, f, func(int) { f.Emit("noise") })

	f.Clock.Advance(year/2 + 2*time.Hour)
	require.NoError(t, f.Audit.Prune(t.Context(), year, logSize))
	left := f.Search(types.EventQuery{User: "admin"})
	require.Len(t, left, 1)
	require.Equal(t, "young", left[0].Name)
	require.Empty(t, f.Problems(""))

	f.Clock.Advance(year)
	require.NoError(t, f.Audit.Prune(t.Context(), year, logSize))
	require.Empty(t, f.Raw(layout.AuditKept))
	require.Empty(t, f.Problems(""))
}

func TestVerifyFindsTamperingWithKeptChanges(t *testing.T) {
	key := layout.AuditKept + layout.Ordinal(1)
	for want, tamper := range map[string]func(record string) string{
		"were removed":             func(string) string { return "" },
		"were inserted or changed": func(record string) string { return strings.ReplaceAll(record, "admin", "other") },
	} {
		f := storetest.New(t)
		change(t, f, "", "admin", "kept")
		flood(t, f, func(int) { f.Emit("noise") })
		f.Tamper(key, tamper(f.Raw(key)[key]))
		flood(t, f, func(int) { f.Emit("noise") })
		require.Contains(t, strings.Join(f.Problems(""), "\n"), want, "later prunings cover nothing up")
	}
}

func TestAPruningThatDiesAtAnyStepLosesNoChange(t *testing.T) {
	f := storetest.New(t)
	for i := range 300 {
		if i%100 == 0 {
			change(t, f, "", "admin", "kept")
		}
		f.Emit("noise")
		f.SealAll()
	}
	for calls, done := int64(0), false; !done; calls++ {
		doomed := f.Peer(nil)
		doomed.Backend.Client = f.DyingClient(calls)
		done = doomed.Audit.Prune(t.Context(), year, logSize) == nil
		require.Len(t, f.Search(types.EventQuery{User: "admin"}), 3)
		require.Empty(t, f.Problems(""))
	}
	require.NotEmpty(t, f.Raw(layout.AuditKept))
}
