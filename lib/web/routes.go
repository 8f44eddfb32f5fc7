package web

import (
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/signin/handover"
)

// audience is who may use a route.
type audience int

const (
	// programs have no cookies, so no other site can make a request in their name.
	programs audience = iota
	anyone
	// enrolling are those who are signed in, even if they must first add a passkey.
	enrolling
	signedIn
	editors
)

var routes = []struct {
	pattern  string
	audience audience
	handle   func(*visit) error
}{
	{"/", anyone, func(*visit) error { return trace.NotFound("there is no such page") }},
	{"GET /login", anyone, (*visit).loginPage},
	{"POST /login", anyone, (*visit).login},
	{"GET /invite/{token}", anyone, (*visit).invitationPage},
	{"POST /invite/{token}", anyone, (*visit).acceptInvitation},
	{"POST /login/passkey", anyone, (*visit).loginWithPasskey},
	{"GET " + ssoPath, anyone, (*visit).beginSSO},
	{"GET " + SSOCallbackPath, anyone, (*visit).completeSSO},
	{"POST /logout", enrolling, (*visit).logout},

	{"GET " + handover.ProbePath, programs, (*visit).probe},
	{"GET " + handover.ConfirmPath, signedIn, (*visit).cliLoginPage},
	{"POST " + handover.ConfirmPath, signedIn, (*visit).approveCLILogin},
	{"POST " + handover.TradePath, programs, (*visit).tradeLoginCode},

	{"GET " + accountPath, enrolling, (*visit).accountPage},
	{"POST /account/passkeys", enrolling, (*visit).addPasskey},
	{"POST /account/passkeys/delete", signedIn, (*visit).deletePasskey},
	{"POST /account/password", signedIn, (*visit).changePassword},
	{"POST /account/sessions/end", signedIn, (*visit).endSession},
	{"POST /account/sessions/end-others", signedIn, (*visit).endOtherSessions},

	{"GET /{$}", signedIn, func(v *visit) error { return v.redirect("/plugins", "") }},
	{"GET /plugins", signedIn, (*visit).pluginsPage},
	{"GET /plugins/{plugin}", signedIn, (*visit).pluginPage},
	{"GET /plugins/{plugin}/inventory", signedIn, (*visit).inventoryPage},
	{"GET /plugins/{plugin}/audit", signedIn, (*visit).pluginAuditPage},
	{"GET /plugins/{plugin}/settings", signedIn, (*visit).settingsPage},
	{"GET /plugins/{plugin}/credentials/{credential}/jwk", signedIn, (*visit).downloadJWK},
	{"GET /plugins/{plugin}/credentials/{credential}/certificate", signedIn, (*visit).downloadCertificate},
	{"GET /audit", signedIn, (*visit).auditPage},
	{"GET /audit.csv", signedIn, (*visit).exportAudit},
	{"GET /credentials", signedIn, (*visit).credentialsPage},
	{"GET /credentials.csv", signedIn, (*visit).exportCredentials},
	{"GET /plugins/{plugin}/check", signedIn, (*visit).backToPlugin},
	{"GET /assist", signedIn, (*visit).assistPage},
	{"POST /assist", signedIn, (*visit).ask},

	{"GET /catalog", editors, (*visit).catalogPage},
	{"GET /catalog/{type}", editors, (*visit).addPage},
	{"POST /catalog/{type}", editors, (*visit).add},
	{"GET " + oauthCallbackPath, editors, (*visit).oauthCallback},
	{"POST /plugins/{plugin}/reconnect", editors, (*visit).reconnect},
	{"POST /plugins/{plugin}/settings", editors, (*visit).saveSettings},
	{"POST /plugins/{plugin}/check", editors, (*visit).check},
	{"POST /plugins/{plugin}/sync", editors, control(types.PluginSync)},
	{"POST /plugins/{plugin}/pause", editors, control(types.PluginPause)},
	{"POST /plugins/{plugin}/resume", editors, control(types.PluginResume)},
	{"GET /plugins/{plugin}/rotate", editors, (*visit).rotatePage},
	{"POST /plugins/{plugin}/rotate", editors, (*visit).rotate},
	{"GET /plugins/{plugin}/rotation/{action}", editors, (*visit).steerPage},
	{"POST /plugins/{plugin}/rotation/{action}", editors, (*visit).steer},
	{"GET /plugins/{plugin}/rollback", editors, (*visit).rollbackPage},
	{"POST /plugins/{plugin}/rollback", editors, (*visit).rollBack},
	{"GET /plugins/{plugin}/accept-deletions", editors, (*visit).acceptDeletionsPage},
	{"POST /plugins/{plugin}/accept-deletions", editors, (*visit).acceptDeletions},
	{"GET /plugins/{plugin}/delete", editors, (*visit).deletePluginPage},
	{"POST /plugins/{plugin}/delete", editors, (*visit).deletePlugin},
	{"GET /plugins/{plugin}/credentials/{credential}/delete", editors, (*visit).deleteCredentialPage},
	{"POST /plugins/{plugin}/credentials/{credential}/delete", editors, (*visit).deleteCredential},
}
