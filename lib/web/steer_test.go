package web_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/lib/events"
)

// waitForStep advances the clock by tick until the plugin entra is there.
func (s *site) waitForStep(tick time.Duration, step types.RotationStep) {
	s.t.Helper()
	s.Eventually(tick, func() bool { return s.Plugin("entra").Status.Rotation.Step == step })
}

// rotateToOverlap leaves the plugin entra on a secret that Plugsafe made, beside its first.
func (s *site) rotateToOverlap(v *visitor) {
	s.Run(s.Request("entra", s.EntraID.Vendor, canary))
	require.Equal(s.t, http.StatusSeeOther, v.post("/plugins", "/plugins/entra/rotation/start", url.Values{}).status)
	s.waitForStep(time.Second, types.StepOverlap)
	s.WaitForStatus(time.Second, "entra", types.StatusRunning, "entra-2")
}

func TestAnEditorTurnsRotationOnAndWatchesOneAfterALeak(t *testing.T) {
	b := newBrowser(t)
	b.signIn(types.UserEditor)
	b.EntraID.Accept(canary)
	b.EntraID.Hold(standin.EntraCredential{Secret: "someone else's", Name: "<b>Backups</b>"})
	b.open("/catalog/entra-id")
	b.fill("metadata.name", "entra")
	b.fillSettings(b.EntraID.Vendor)
	b.fillCredential(b.EntraID.Credential(canary))
	require.False(t, b.shows("spec.rotation.every"))
	b.do(chromedp.Click(chromedp.CSS("#policy summary")))
	b.fill("spec.rotation.every", "30d")
	b.do(chromedp.Click(input("spec.rotation.at_vendor")), chromedp.Click(input("spec.rotation.revoke_pasted")))
	b.click("#save")
	b.see("To rotate itself", "Running", "every 30d", "Next rotation")

	b.click("#rotate-now")
	b.see("Rotate entra now?", "Risk")
	b.fill("overlap", "soon")
	b.click("#save")
	b.see("Overlap must be a duration")
	b.fill("overlap", "1h")
	b.click("#save")
	b.until(`document.querySelector("[aria-current=step] b")?.innerText === "Prove"`)

	b.waitForStep(time.Second, types.StepOverlap)
	b.until(`document.querySelector("[aria-current=step] b")?.innerText === "Overlap"`)
	b.see("entra-2 In use Made by Plugsafe", "Old credential to be revoked", "stored as entra-2", "<b>Backups</b>")

	b.waitForStep(time.Minute, "")
	b.until(`!document.querySelector(".steps") && !document.body.innerText.includes("entra-1")`)
	require.ElementsMatch(t, append(b.EntraID.Issued(), "someone else's"), b.EntraID.ValidSecrets())
	require.Equal(t, "editor", b.Events(types.EventQuery{Type: events.RotationRequest})[0].User)
}

func TestAnAuditorSeesARotationThatOnlyAnEditorCanAbandon(t *testing.T) {
	s := newSite(t)
	editor := s.inProcessVisitor(s.enrol(types.UserEditor), "192.0.2.7")
	auditor := s.visitor(s.enrol(types.UserAuditor))
	s.rotateToOverlap(editor)
	require.Contains(t, auditor.get("/plugins").body, "Step: Overlap")
	require.Contains(t, auditor.get("/plugins/entra").body, `aria-current="step"`)
	require.NotContains(t, auditor.get("/plugins/entra").body, "/rotation/")
	s.Eventually(time.Second, func() bool { return !s.Plugin("entra").Status.Rotation.RevokeAt.IsZero() })
	require.Contains(t, auditor.get("/plugins/entra").body, "yours to revoke", "without revoke_pasted")
	require.Regexp(t, `name="spec.rotation.at_vendor"[^>]* disabled`, auditor.get("/plugins/entra/settings").body)
	require.Equal(t, http.StatusForbidden, auditor.get("/plugins/entra/rotation/abandon").status)
	require.Equal(t, http.StatusNotFound, editor.get("/plugins/entra/rotation/other").status)

	abandon := find(`id="abandon"[^>]* href="([^"]+)"`, editor.get("/plugins/entra").body)
	require.Equal(t, http.StatusSeeOther, editor.post(abandon, abandon, url.Values{}).status)
	s.waitForStep(time.Second, "")
	require.Len(t, s.EntraID.ValidSecrets(), 2)
	require.NotContains(t, editor.get("/plugins/entra").body, `id="abandon"`)
	require.Contains(t, editor.post(abandon, abandon, url.Values{}).body, "no rotation to abandon")
}

func TestPagesThatDeleteSayWhatHappensAtTheVendor(t *testing.T) {
	s := newSite(t)
	v := s.visitor(s.enrol(types.UserEditor))
	s.rotateToOverlap(v)
	made := s.EntraID.Held()[1]
	page := v.get("/plugins/entra/delete").body
	require.Contains(t, page, "they stay valid at Microsoft Entra ID")
	require.Contains(t, page, made.ID)
	require.Contains(t, v.get("/plugins/entra/credentials/entra-1/delete").body, "is not revoked at")
	require.Contains(t, v.get("/plugins/entra/credentials/entra-2/delete").body, "will revoke it at")
	require.Contains(t, v.get("/plugins/entra/rollback").body, "will revoke it at")

	rolledBack := v.post("/plugins", "/plugins/entra/rollback", url.Values{"from": {"entra-2"}})
	require.Equal(t, http.StatusSeeOther, rolledBack.status)
	s.Eventually(time.Second, func() bool { return len(s.EntraID.Held()) == 1 })
	require.Equal(t, []string{canary}, s.EntraID.ValidSecrets())
}

func TestASwapTakesConsentAndALostOneCannotBeResumed(t *testing.T) {
	const start, resume = "/plugins/gitlab/rotation/start", "/plugins/gitlab/rotation/resume"
	s := newSite(t)
	v := s.visitor(s.enrol(types.UserEditor))
	s.Run(s.Request("gitlab", s.GitLab.Vendor, canary))
	require.Contains(t, v.get("/plugins/gitlab/rotate").body, "ends the old one at once")
	page := v.get(start).body
	require.Contains(t, page, "locked out")
	require.NotContains(t, page, `name="overlap"`)
	require.NotContains(t, page, `id="save"`)
	require.Equal(t, http.StatusUnprocessableEntity, v.post(start, start, url.Values{}).status)
	require.Zero(t, s.GitLab.RotateCalls())

	require.Equal(t, http.StatusSeeOther, s.saveSettings(v, "gitlab", "allow_swap", "true").status)
	s.GitLab.LoseReplies(1, func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "/rotate") })
	require.Equal(t, http.StatusSeeOther, v.post(start, start, url.Values{}).status)
	s.Eventually(time.Second, func() bool { return s.Plugin("gitlab").Status.Rotation.NeedsPerson })
	require.Contains(t, v.get("/plugins").body, "Needs a person")
	s.WaitForStatus(time.Second, "gitlab", types.StatusUnauthorized, "")
	page = v.get("/plugins/gitlab").body
	require.NotContains(t, page, resume)
	require.NotContains(t, page, start)
	require.Equal(t, 1, strings.Count(page, "locked out"), "the warning repeats the obstacle, and the page does not")
	require.Equal(t, http.StatusUnprocessableEntity, v.post(resume, resume, url.Values{}).status)
}

func TestAPersonResumesARotationThatWaitsForThem(t *testing.T) {
	const resume = "/plugins/gitlab/rotation/resume"
	s := newSite(t)
	v := s.visitor(s.enrol(types.UserEditor))
	req := s.Request("gitlab", s.GitLab.Vendor, canary)
	req.Plugin.Spec.Rotation = &types.RotationPolicy{AtVendor: true, AllowSwap: true}
	s.PutRaw(layout.Rotations+"gitlab", "damaged")
	s.Run(req)
	s.Eventually(0, func() bool { return s.Plugin("gitlab").Status.Rotation.NeedsPerson })
	require.Contains(t, v.get("/plugins/gitlab").body, resume)

	require.Equal(t, http.StatusSeeOther, v.post(resume, resume, url.Values{}).status)
	s.Eventually(0, func() bool { return !s.Plugin("gitlab").Status.Rotation.NeedsPerson })
	require.NotContains(t, v.get("/plugins/gitlab").body, resume)
}
