package auth_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/events"
)

func TestRepeatedEventsAreBoundedAndSummedUp(t *testing.T) {
	const times = 150
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "right"))
	guess := w.Request("okta", w.Okta.Vendor, "wrong")
	guess.Options = types.WriteOptions{DryRun: true, NoCheck: true}
	stranger := w.Server.WithRoles(auth.Caller{Name: "stranger"})

	for eventType, repeat := range map[string]func(){
		events.AccessDenied:       func() { _ = stranger.DeletePlugin(t.Context(), strings.Repeat("x", 10_000)) },
		events.CredentialsCompare: func() { _, _ = w.Proxy.ApplyPlugin(t.Context(), guess) },
		events.CredentialsReject: func() {
			typo := testkit.Token("", "typo")
			_, _ = w.Proxy.CreatePluginStaticCredentials(t.Context(), "okta", typo, types.WriteOptions{})
		},
	} {
		for range times {
			repeat()
		}
		recorded := func() []types.Event { return w.Events(types.EventQuery{Type: eventType}) }
		require.Len(t, recorded(), 100, eventType)
		w.Eventually(10*time.Second, func() bool { return len(recorded()) == 101 })
		require.Equal(t, "49", recorded()[100].Details["unrecorded_before"])
		require.LessOrEqual(t, len(recorded()[0].Name), types.MaxNameBytes)
	}
}

func TestOneNoisyCallerHidesNoOther(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	for range 2000 {
		require.Error(t, w.Server.WithRoles(auth.Caller{Name: "stranger"}).DeletePlugin(t.Context(), "okta"))
	}
	_, err := w.Proxy.GetKeyStatus(t.Context())
	require.Error(t, err)
	require.Len(t, w.Events(types.EventQuery{Type: events.AccessDenied, User: "proxy"}), 1)

	w.Start()
	denials := w.Events(types.EventQuery{Type: events.AccessDenied, User: "stranger"})
	require.Equal(t, "1899", denials[100].Details["unrecorded_before"], "a stop records what was counted")
}

func TestAssistIsLimitedForEachPersonAndEachReadIsRecorded(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request(types.AssistName, w.OpenAI, "key"))
	readAs := func(person string) error {
		_, err := w.Proxy.GetPluginStaticCredentials(client.OnBehalfOf(t.Context(), person, ""), types.AssistName)
		return err
	}
	answered := 0
	for ; readAs("curious") == nil; answered++ {
		require.Less(t, answered, 100)
	}
	require.True(t, trace.IsLimitExceeded(readAs("curious")))
	require.NoError(t, readAs("another"))
	w.Clock.Advance(time.Minute)
	require.NoError(t, readAs("curious"))

	// A proxy gains nothing by naming ever new people.
	for ; readAs(fmt.Sprint("person", answered)) == nil; answered++ {
		require.Less(t, answered, 1200)
	}
	require.Len(t, w.Events(types.EventQuery{Type: events.CredentialsRead}), answered+2)
}
