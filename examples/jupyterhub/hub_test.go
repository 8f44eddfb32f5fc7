//go:build linux

package jupyterhub_test

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// hubConfig takes the ports of the proxy, of its API and of the hub, and the admin's token.
// Pages are small, so that a few users fill several.
const hubConfig = `
c.JupyterHub.bind_url = "http://127.0.0.1:%s"
c.ConfigurableHTTPProxy.api_url = "http://127.0.0.1:%s"
c.ConfigurableHTTPProxy.should_start = False
c.JupyterHub.hub_bind_url = "http://127.0.0.1:%s"
c.JupyterHub.api_tokens = {%q: "admin"}
c.JupyterHub.authenticator_class = "null"
c.JupyterHub.api_page_default_limit = 2
c.Authenticator.admin_users = {"admin"}
c.JupyterHub.load_groups = {"readers": []}
c.JupyterHub.load_roles = [{"name": "reader", "scopes": ["list:users", "read:users"], "groups": ["readers"]}]
`

// hub is a real JupyterHub behind its real proxy.
type hub struct {
	url, adminToken string
}

// startHub starts the proxy too. The hub would put it in a session of its own, where
// it could outlive the test.
func startHub(t *testing.T) *hub {
	dir := t.TempDir()
	ports := freePorts(t, 3)
	public, proxyAPI, private := ports[0], ports[1], ports[2]
	h := &hub{url: "http://127.0.0.1:" + public, adminToken: rand.Text()}
	config := fmt.Sprintf(hubConfig, public, proxyAPI, private, h.adminToken)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "config.py"), []byte(config), 0o600))
	env := []string{
		"PATH=" + os.Getenv("PATH"),
		"HOME=" + dir,
		"CONFIGPROXY_AUTH_TOKEN=" + rand.Text(),
		"NODE_PATH=/usr/share/nodejs", // Only Debian's own Node looks there unasked.
	}

	proxy := start(t, dir, env, "configurable-http-proxy",
		"--ip=127.0.0.1", "--port="+public, "--api-ip=127.0.0.1", "--api-port="+proxyAPI)
	proxy.await(t, func() bool { return len(proxy.listeners(t)) >= 2 })
	require.ElementsMatch(t, []string{"127.0.0.1:" + public, "127.0.0.1:" + proxyAPI}, proxy.listeners(t))

	server := start(t, dir, env, "jupyterhub", "--config=config.py")
	server.await(t, func() bool { return h.status(t, h.adminToken) == http.StatusOK })
	require.Equal(t, []string{"127.0.0.1:" + private}, server.listeners(t))
	return h
}

func freePorts(t *testing.T, count int) (ports []string) {
	for range count {
		listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
		require.NoError(t, err)
		defer listener.Close()
		ports = append(ports, strings.TrimPrefix(listener.Addr().String(), "127.0.0.1:"))
	}
	return ports
}

type process struct {
	pid   int
	ended chan struct{}
}

// start runs a program until the test ends.
func start(t *testing.T, dir string, env []string, program string, args ...string) process {
	if _, err := exec.LookPath(program); err != nil {
		require.NotEqual(t, "true", os.Getenv("CI"), "CI needs %s", program)
		t.Skipf("%s is not installed", program)
	}
	var output strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	cmd.Env = env
	cmd.Stdout, cmd.Stderr = &output, &output
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} // For a test that panics.
	require.NoError(t, cmd.Start())
	p := process{pid: cmd.Process.Pid, ended: make(chan struct{})}
	go func() {
		defer close(p.ended)
		_ = cmd.Wait()
	}()
	t.Cleanup(func() {
		<-p.ended
		if t.Failed() {
			t.Logf("The last words of %s:\n%s", program, output.String()[max(output.Len()-4000, 0):])
		}
	})
	return p
}

func (p process) await(t *testing.T, ready func() bool) {
	giveUp := time.After(3 * time.Minute)
	for !ready() {
		select {
		case <-p.ended:
			t.Fatal("the program ended before it was ready")
		case <-giveUp:
			t.Fatal("the program did not get ready")
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// listeners asks the kernel for the addresses that the process listens on.
func (p process) listeners(t *testing.T) (addresses []string) {
	const localColumn, stateColumn, inodeColumn, listening = 1, 3, 9, "0A"
	descriptors, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.pid))
	require.NoError(t, err)
	open := map[string]bool{}
	for _, descriptor := range descriptors {
		target, _ := os.Readlink(descriptor) // It may have been closed since.
		open[target] = true
	}
	ipv4, err := os.ReadFile("/proc/net/tcp")
	require.NoError(t, err)
	ipv6, _ := os.ReadFile("/proc/net/tcp6") // A kernel without IPv6 has none.
	for line := range strings.Lines(string(ipv4) + string(ipv6)) {
		row := strings.Fields(line)
		if row[stateColumn] == listening && open["socket:["+row[inodeColumn]+"]"] {
			addresses = append(addresses, readable(row[localColumn]))
		}
	}
	return addresses
}

// readable leaves any address but 127.0.0.1 in the kernel's hexadecimal.
func readable(address string) string {
	var port int
	if _, err := fmt.Sscanf(address, "0100007F:%X", &port); err != nil {
		return address
	}
	return fmt.Sprint("127.0.0.1:", port)
}
