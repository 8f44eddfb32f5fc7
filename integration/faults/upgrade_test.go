//go:build faults

package faults

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
)

// format1Release is the commit of the last release that wrote format 1.
const format1Release = "267b5d3"

func TestServersOfFormat1HandOverAndDoNoHarm(t *testing.T) {
	u := startUpgrade(t)
	leader := u.start("leader", u.released)
	u.await("the first server leads", leader.leads)
	standby := u.start("standby", u.released)
	plugin := types.Plugin{Metadata: types.Metadata{Name: "okta"}}
	plugin.Spec = types.PluginSpec{Type: "okta", Settings: u.okta.Settings(u.oktaURL)}
	first := types.PluginRequest{Plugin: plugin, Credentials: []types.PluginStaticCredentials{u.token("first")}}
	_, err := u.dial(types.RoleProxy, leader.addr).CreatePlugin(t.Context(), first)
	require.NoError(t, err)

	withPolicy := plugin
	withPolicy.Spec.Rotation = &types.RotationPolicy{Every: 30 * 24 * time.Hour}
	tooEarly := u.dial(types.RoleProxy, leader.addr)
	_, err = tooEarly.ApplyPlugin(t.Context(), types.PluginRequest{Plugin: withPolicy})
	require.ErrorContains(t, err, "upgrade it first", "it would drop the policy without a word")
	_, err = tooEarly.SteerRotation(t.Context(), types.RotationRequest{Plugin: "okta", Action: types.RotationStart})
	require.ErrorContains(t, err, "upgrade it first")

	// All clients use the identities that the release has issued.
	upgraded := u.start("upgraded", u.current)
	admin, proxy := u.dial(types.RoleAdmin, upgraded.addr), u.dial(types.RoleProxy, upgraded.addr)
	second := types.PluginRequest{Plugin: withPolicy, Credentials: []types.PluginStaticCredentials{u.token("second")}}
	_, err = proxy.ApplyPlugin(t.Context(), second)
	require.NoError(t, err)
	keys, err := admin.GetKeyStatus(t.Context())
	require.NoError(t, err)

	u.requireRefusals(leader, plugin)
	u.requireRefusals(standby, plugin)
	u.await("the new server leads", upgraded.leads)
	require.False(t, leader.leads(), "it began before the old leader had stopped")
	u.awaitRunningOn(admin, "second")

	// The election is open for longer than a candidate waits between two looks.
	require.NoError(t, upgraded.Stop(syscall.SIGTERM))
	require.Never(t, func() bool { return leader.leads() || standby.leads() }, 3*time.Second, 50*time.Millisecond)

	require.NoError(t, leader.Stop(syscall.SIGTERM))
	again, err := exec.CommandContext(t.Context(), u.released, leader.Args...).CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(again), `the store has format "2"`)

	leader.Path = u.current
	u.restart(leader)
	u.await("the replaced server leads", leader.leads)
	admin = u.dial(types.RoleAdmin, leader.addr)
	stored := u.awaitRunningOn(admin, "second")
	require.Equal(t, withPolicy.Spec.Rotation, stored.Spec.Rotation)
	keysNow, err := admin.GetKeyStatus(t.Context())
	require.NoError(t, err)
	require.Equal(t, keys.Keys[0].ID, keysNow.Keys[0].ID)
	report, err := admin.VerifyEvents(t.Context(), "")
	require.NoError(t, err)
	require.Empty(t, report.Problems)
}

// upgrade is a [system] whose servers are of two versions.
type upgrade struct {
	*system
	dir               string
	released, current string
}

func startUpgrade(t *testing.T) *upgrade {
	u := &upgrade{system: &system{t: t, okta: standin.NewOkta(clockwork.NewRealClock())}, dir: t.TempDir()}
	u.oktaURL = serve(t, u.okta)
	u.released = buildRelease(t)
	var err error
	u.current, err = etcdtest.Build(t.Context(), u.dir, "cmd/plugsafe")
	require.NoError(t, err)
	member, err := etcdtest.Build(t.Context(), u.dir, "internal/testonly/cmd/etcdmember")
	require.NoError(t, err)
	u.etcd, err = etcdtest.StartCluster(t.Context(), member, u.dir, 1)
	require.NoError(t, err)
	t.Cleanup(u.etcd.Close)
	return u
}

func buildRelease(t *testing.T) string {
	dir := t.TempDir()
	const script = `git -C ../.. archive "$1" | tar -x -C "$2" && cd "$2" &&
		CGO_ENABLED=0 go build -trimpath ./cmd/plugsafe`
	output, err := exec.CommandContext(t.Context(), "sh", "-c", script, "sh", format1Release, dir).CombinedOutput()
	require.NoError(t, err, "building the release takes the repository's history: %s", output)
	return filepath.Join(dir, "plugsafe")
}

func (u *upgrade) start(name, binary string) *server {
	v := &server{dir: datadir.Dir(filepath.Join(u.dir, name)), addr: etcdtest.FreeAddr()}
	v.Process = &etcdtest.Process{Path: binary, Log: filepath.Join(u.dir, name+".log"), Args: []string{
		"start", "--roles=auth", "--allow-loopback-plugins",
		"--data-dir=" + string(v.dir),
		"--auth-addr=" + v.addr,
		"--root-key-file=" + filepath.Join(u.dir, "root.key"),
		"--etcd-endpoints=" + u.etcd.Endpoints[0],
	}}
	require.NoError(u.t, v.Start())
	u.t.Cleanup(func() {
		if u.t.Failed() {
			v.showFailure(u.t, name)
		}
		_ = v.Stop(os.Kill)
	})
	u.servers = append(u.servers, v)
	u.await(name+" starts", func() bool { return strings.Contains(v.Output(), "is ready") })
	return v
}

func (u *upgrade) token(name string) types.PluginStaticCredentials {
	u.okta.Accept("secret-" + name)
	token := types.PluginStaticCredentials{Metadata: types.Metadata{Name: name}}
	token.Spec.Credentials.APIToken = types.NewSecret("secret-" + name)
	return token
}

func (u *upgrade) awaitRunningOn(c *client.Client, credential string) (plugin types.Plugin) {
	u.await("the plugin runs on "+credential, func() bool {
		plugin, _ = c.GetPlugin(u.t.Context(), "okta")
		return plugin.Status.Code == types.StatusRunning && plugin.Status.Credential == credential
	})
	return plugin
}

// requireRefusals asks an old server for all that would do harm. It must refuse,
// and not try again and again until the caller gives up.
func (u *upgrade) requireRefusals(old *server, plugin types.Plugin) {
	admin, proxy := u.dial(types.RoleAdmin, old.addr), u.dial(types.RoleProxy, old.addr)
	// A server goes by its last look at an identity for a moment.
	time.Sleep(500 * time.Millisecond)
	ctx, cancel := context.WithTimeout(u.t.Context(), 20*time.Second)
	defer cancel()

	const refusal = "was revoked"
	_, err := admin.GetPluginStaticCredentials(ctx, "second")
	assert.ErrorContains(u.t, err, refusal, "it reads a secret with named fields as an empty one")
	plugin.Metadata.Description = "edited through " + old.addr
	_, err = proxy.ApplyPlugin(ctx, types.PluginRequest{Plugin: plugin})
	assert.ErrorContains(u.t, err, refusal, "its edit drops the policy")
	err = admin.RotateKeys(ctx, func(types.KeyProgress) {})
	require.ErrorContains(u.t, err, refusal, "it drops a key that records which it does not know still need")
}
