//go:build operations

package operations

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

func TestReplacingTheRootKeyLeavesAStoreThatAPlainStartOpens(t *testing.T) {
	m := installed(t)
	requireWorking := m.addOkta()
	m.follow("Rotate the data keys")
	m.follow("Replace the root key")
	m.follow("Retire the old root key")
	requireWorking(m)

	m.run("sleep 1") // The next key's name has the time in it.
	m.follow("Replace the root key")
	m.says("previous root key still opens", "plugsafe keys status")
	m.follow("Retire the old root key")

	m.run("systemctl stop plugsafe")
	m.refuses("(?s)wrong root key.*has had .*/root-.*key", "plugsafe start --root-key-file root.key")
	m.run("plugsafe start")
	requireWorking(m)
}

// addSoftHSM gives the machine a token, as the manual takes it to have.
func (m *machine) addSoftHSM() {
	testkit.Program(m.t, "softhsm2-util")
	testkit.Program(m.t, "pkcs11-tool")
	m.makeOwned(m.root + "/tokens")
	m.write("hsm.pin", "CANARY-pin\n")
	m.write("softhsm2.conf", "directories.tokendir = "+m.root+"/tokens\n")
	m.run("chmod 644 softhsm2.conf", "export SOFTHSM2_CONF="+m.home+"/softhsm2.conf",
		"runuser -u plugsafe -- softhsm2-util --init-token --free --label plugsafe --pin CANARY-pin --so-pin 12345678")
}

func TestTheRootKeyMovesToSoftHSMAndBack(t *testing.T) {
	m := installed(t)
	m.addSoftHSM()
	requireWorking := m.addOkta()
	m.follow("Move the root key to an HSM")
	m.follow("Move the root key to a KMS")
	m.follow("Retire the old root key")
	m.run("rm /var/lib/plugsafe/root.key")
	m.follow("Back up")
	m.followBlock("Restore", 0)
	m.followBlock("Restore", 1)
	requireWorking(m)

	m.run("systemctl stop plugsafe-kms")
	requireWorking(m)
	const outage = "the KMS at .* is unavailable: there is no such socket"
	m.refuses(outage, "plugsafe backup during.bak")
	m.refuses(outage, "plugsafe keys rotate")
	m.run("systemctl stop plugsafe")
	m.refuses(outage, "plugsafe start")
	m.refuses("wrong root key.*sealed by a KMS", "plugsafe start --root-key-file root.key")

	m.run("runuser -u plugsafe -- pkcs11-tool --module /usr/lib/softhsm/libsofthsm2.so --token-label plugsafe "+
		"--login --pin CANARY-pin --keygen --key-type AES:32 --label other",
		"sed -i 's/--key root/--key other/' /etc/systemd/system/plugsafe-kms.service", "systemctl start plugsafe-kms")
	m.refuses("wrong root key.*object=other.*object=root", "plugsafe start")
	m.run("sed -i 's/--key other/--key root/' /etc/systemd/system/plugsafe-kms.service",
		"systemctl restart plugsafe-kms", "chown -R plugsafe /var/lib/plugsafe", "systemctl start plugsafe")

	m.follow("Replace the root key")
	m.follow("Retire the old root key")
	m.run("systemctl stop plugsafe-kms", "systemctl restart plugsafe")
	requireWorking(m)
}

func TestEncryptingTheRootKeyWithSystemd(t *testing.T) {
	m := installed(t)
	testkit.Program(t, "systemd-creds")
	requireWorking := m.addOkta()
	m.run("export SYSTEMD_CREDENTIAL_SECRET=" + m.root + "/credential.secret")
	m.substitute("systemd-creds encrypt", "systemd-creds encrypt --with-key=host") // No test touches a TPM.
	m.follow("Encrypt the root key with systemd")
	require.NoFileExists(t, m.root+"/var/lib/plugsafe/root.key")
	m.run("systemctl restart plugsafe")
	requireWorking(m)
}
