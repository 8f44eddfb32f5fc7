package jira_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

func TestAFieldThatIsNotOnTheScreenHoldsEvents(t *testing.T) {
	for _, field := range []string{"description", "summary"} {
		w := testkit.New(t)
		w.Run(w.Notifier("jira", w.Jira, "token"))
		w.Jira.Intercept(standin.Posts, standin.Answer(http.StatusBadRequest, `{"errors": {"`+field+
			`": "Field '`+field+`' cannot be set. It is not on the appropriate screen, or unknown."}}`))
		w.Announce("first", "second")
		status := w.WaitForStatus(0, "jira", types.StatusError, "")
		require.Contains(t, status.Message, "create screen of project SEC")
		require.Contains(t, status.Message, field)

		w.Jira.Intercept(nil, nil)
		w.AwaitReceived(w.Jira, "first", "second")
		require.Empty(t, w.Events(types.EventQuery{Type: events.DeliveryDropped}))
	}
}

func TestDataCenterTakesAPasswordOrAPersonalToken(t *testing.T) {
	w := testkit.New(t)
	for _, kind := range []types.CredentialKind{types.CredentialBasicAuth, types.CredentialAPIToken} {
		center := standin.NewJiraDataCenter(w.Clock)
		center.Kind = kind
		w.Serve(center)
		descriptions := make(chan string, 1)
		center.Before(func(r *http.Request) {
			var issue struct{ Fields struct{ Description string } }
			if json.Unmarshal([]byte(standin.PeekBody(r)), &issue) == nil {
				descriptions <- issue.Fields.Description
			}
		})
		name := strings.ReplaceAll(string(kind), "_", "-")
		w.Run(w.Notifier(name, center, "secret"))
		w.Announce("{NoFormat}[~admin] !http://x.invalid/a.png!")
		w.AwaitReceived(center, "[~admin]")

		description := strings.ToLower(<-descriptions)
		require.True(t, strings.HasPrefix(description, "{noformat}"), "users' text is not markup")
		require.Equal(t, 2, strings.Count(description, "{noformat"))
		require.NoError(t, w.Proxy.DeletePlugin(t.Context(), name))
	}
}
