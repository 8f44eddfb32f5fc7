package web_test

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/lib/events"
)

// holdDeletion has an Okta plugin lose all of its 150 users.
func (s *site) holdDeletion() types.HeldDeletion {
	s.Okta.Update(func() { s.Okta.Users, s.Okta.Groups = standin.OktaUsers(150), nil })
	s.Run(s.Request("okta", s.Okta.Vendor, canary))
	s.Inventory(0, "okta", time.Time{})
	s.Okta.Update(func() { s.Okta.Users = nil })
	s.Clock.Advance(time.Second)
	s.Rotate("okta", s.Okta.Accept(canary+"-2"), types.WriteOptions{}) // That starts a sync.
	status := s.AwaitStatus(0, "okta", func(s types.PluginStatus) bool { return len(s.HeldDeletions) == 1 })
	return status.HeldDeletions[0]
}

func TestAnEditorAcceptsAHeldDeletion(t *testing.T) {
	b := newBrowser(t)
	b.signIn(types.UserEditor)
	b.holdDeletion()
	b.open("/plugins")
	b.see("Warning", "no longer lists 150 of 150")
	require.NotContains(t, evaluate[string](b, `document.querySelector("tbody").innerText`), "Expir")
	b.click(`a[href="/plugins/okta"]`)
	b.click("#review")
	b.see("150 of 150")
	b.click("#save")
	b.see("The deletion was accepted")
	b.Eventually(0, func() bool { return len(b.Plugin("okta").Status.HeldDeletions) == 0 })
	require.Equal(t, "editor", b.Events(types.EventQuery{Type: events.InventoryAccept})[0].User)
}

func TestAnAuditorAcceptsNoDeletion(t *testing.T) {
	s := newSite(t)
	held := s.holdDeletion()
	v := s.visitor(s.enrol(types.UserAuditor))
	require.NotContains(t, v.get("/plugins/okta").body, "Review the deletion")
	answer := v.post("/plugins", "/plugins/okta/accept-deletions", url.Values{"id": {held.ID}})
	require.Equal(t, http.StatusForbidden, answer.status)
	require.Empty(t, s.Events(types.EventQuery{Type: events.InventoryAccept}))
}
