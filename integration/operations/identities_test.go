//go:build operations

package operations

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAnIdentityThroughARenewalANewCAAndItsRevocation(t *testing.T) {
	m := installed(t)
	m.follow("Issue an identity")
	m.run("cp ci.pem first.pem", "chown plugsafe ci.pem", "chmod 640 ci.pem", "stat -c '%U %a' ci.pem > owner")
	m.follow("Renew an identity")
	require.Regexp(t, `Role: +editor`, m.output)
	m.run(`[ "$(cat ci.pem)" != "$(cat first.pem)" ]`, "stat -c '%U %a' ci.pem | cmp - owner")

	m.followBlock("Replace the CA", 0)
	require.Regexp(t, `(?s)NEXT STEP\nci +editor .*identities renew ci[^\n]*\n$`, m.output)
	m.refuses("still on the old CA: ci", "plugsafe ca finish")
	m.run("plugsafe whoami --identity first.pem")
	m.followBlock("Replace the CA", 1)
	m.refuses("still on the old CA: ci", "plugsafe ca finish")
	m.followBlock("Replace the CA", 2)
	m.followBlock("Replace the CA", 3)
	m.refuses("CA that has been replaced", "plugsafe whoami --identity first.pem")
	m.run("systemctl restart plugsafe", "plugsafe whoami --identity ci.pem")

	m.follow("Revoke an identity")
	m.refuses("was revoked", "plugsafe whoami --identity ci.pem")
	m.refuses("identities issue ci --role editor", "plugsafe identities renew ci")
}

func TestAfterALeak(t *testing.T) {
	m := installed(t)
	requireWorking := m.addOkta()
	m.run("plugsafe ca rotate") // The CA that this makes leaks too.
	m.follow("Issue an identity")
	m.follow("Replace the root key")
	m.follow("Retire the old root key")
	m.follow("After a leak")
	require.Regexp(t, `(?m)^ci +editor +revoked`, m.output)
	m.refuses("CA that has been replaced", "plugsafe whoami --identity ci.pem")
	requireWorking(m)
}

func TestAProxyThatRunsOnItsOldFileKeepsTheOldCA(t *testing.T) {
	m := installed(t)
	m.run("plugsafe identities issue edge --role proxy", "cp edge.pem remote.pem",
		"plugsafe start --roles proxy --identity remote.pem", "plugsafe ca rotate")
	m.run("plugsafe identities renew edge", "plugsafe whoami --identity edge.pem")
	m.refuses("still on the old CA: edge", "plugsafe ca finish")
}
