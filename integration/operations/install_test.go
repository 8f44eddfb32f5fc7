//go:build operations

package operations

import (
	"encoding/json"
	"fmt"
	"net/http/httptest"
	"os"
	"regexp"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

func TestInstallingUpgradingAndRecovering(t *testing.T) {
	m := installed(t)
	require.Contains(t, m.output, "/invite/")
	requireWorking := m.addOkta()
	m.follow("Upgrade")
	m.follow("Recover a full store")
	requireWorking(m)

	m.says("linux-.*: OK", "cd dist && sha256sum --check SHA256SUMS")
	m.run("cat dist/plugsafe-linux-amd64.cdx.json")
	var bill struct {
		Metadata   struct{ Tools []struct{ Hashes []struct{} } }
		Components []struct{ Name string }
	}
	require.NoError(t, json.Unmarshal([]byte(m.output), &bill))
	require.Empty(t, bill.Metadata.Tools[0].Hashes, "they differ between machines")
	for _, name := range []string{"std", "go.etcd.io/etcd/server/v3"} {
		require.Contains(t, bill.Components, struct{ Name string }{name})
	}
}

func TestARootKeyThatTheFirstStartCannotWriteIsExplained(t *testing.T) {
	t.Parallel()
	m := withBinaries(t)
	m.refuses("cannot write there.*plugsafe keys generate",
		"dist/plugsafe-linux-amd64 start --roles auth --auth-addr 127.0.0.1:0 --root-key-file missing/root.key")
}

func TestBackingUpAndRestoring(t *testing.T) {
	m := installed(t)
	requireWorking := m.addOkta()
	m.follow("Back up")
	m.run("plugsafe rm plugin/okta")
	m.followBlock("Restore", 0)
	m.followBlock("Restore", 1)
	requireWorking(m)

	m.run("systemctl stop plugsafe")
	m.follow("Restore elsewhere")
	m.run("export PLUGSAFE_DATA_DIR=restored")
	requireWorking(m)
	require.NoFileExists(t, m.home+"/restored/root.key")
}

func TestTheMainJobInAContainer(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	testkit.Program(t, "buildah")
	if os.Getuid() != 0 {
		require.NotEqual(t, "true", os.Getenv("CI"), "CI needs root")
		t.Skip("buildah's chroot needs root")
	}
	// Paths inside the container are its own.
	m.mapping = []string{"/srv/plugsafe", m.root + "/srv/plugsafe", "amd64", runtime.GOARCH}
	m.write("storage.conf", fmt.Sprintf(
		"[storage]\ndriver = 'vfs'\ngraphroot = '%[1]s/graph'\nrunroot = '%[1]s/run/graph'\n", m.root))
	m.run("export CONTAINERS_STORAGE_CONF="+m.home+"/storage.conf", "export BUILDAH_ISOLATION=chroot")

	m.followBlock("Run in a container", 0)
	digest := regexp.MustCompile(`digest sha256:\w+`).FindString(m.output)
	require.NotEmpty(t, digest)
	m.followBlock("Run in a container", 1)
	m.says(digest, "make image")

	const plugsafe = "buildah run --volume /srv/plugsafe:/var/lib/plugsafe server plugsafe "
	okta, _, file := startOkta(t, (*httptest.Server).Start)
	okta.Accept("CANARY-second")
	m.write("okta.yaml", file)
	m.run(plugsafe + "create -f - < okta.yaml")
	m.comesToSay(`^user `, plugsafe+"get inventory --plugin okta")
	m.write("second.yaml",
		"{kind: plugin_static_credentials, version: v1, spec: {credentials: {api_token: CANARY-second}}}")
	m.says("okta-2", plugsafe+"rotate okta -f - < second.yaml")
	m.says("okta-1", plugsafe+"rollback okta")
	m.says("^65532$", "stat -c %u /srv/plugsafe/root.key")

	// The volume outlasts the container, and the archive holds the same image.
	m.stop(foreground)
	m.run("buildah rm server", "buildah from --name server docker-archive:dist/image-amd64.tar", plugsafe+"start")
	m.comesToSay(`^okta +okta +running`, plugsafe+"get plugins")
	m.run(plugsafe + "rm plugin/okta")
	m.says(`^1\d\d$`, `grep -c 'BEGIN CERTIFICATE' "$(buildah mount server)/etc/ssl/certs/ca-certificates.crt"`)
}
