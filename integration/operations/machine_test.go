//go:build operations

package operations

import (
	"fmt"
	"io"
	"log"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
)

// machine has a shell, whose directory is a checkout as far as the manual needs one.
type machine struct {
	t *testing.T
	// root stands for /, and home is the shell's directory.
	root, home string
	env        []string
	// mapping has pairs of the manual's words and what takes their place.
	mapping  []string
	authAddr string
	services map[string]*service
	// output is that of the last sequence or command.
	output string
}

// The manual's directories. Those that an installed Linux has are there from the start.
var (
	presentDirs = []string{"/etc/systemd/system", "/usr/local/bin"}
	ownDirs     = []string{"/etc/plugsafe", "/var/lib/plugsafe", "/run/plugsafe-kms", "/run/credentials"}
)

// serviceUser stands for "plugsafe". Only root can be someone else, and so find a file that this user cannot read.
func serviceUser() (name string, id int) {
	if os.Getuid() == 0 {
		return "nobody", 65534
	}
	return fmt.Sprint(os.Getuid()), os.Getuid()
}

func newMachine(t *testing.T) *machine {
	t.Cleanup(func() { skipped.CompareAndSwap(false, t.Skipped()) })
	//nolint:usetesting // A test's own directory is closed to others, and too long for a socket.
	root, err := os.MkdirTemp("", "m")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(root)) })
	require.NoError(t, os.Chmod(root, 0o755))
	m := &machine{
		t: t, root: root, home: root + "/home", authAddr: etcdtest.FreeAddr(), services: map[string]*service{},
	}
	t.Cleanup(m.stopAll)

	user, _ := serviceUser()
	m.mapping = []string{
		"-o plugsafe", "-o " + user, "chown plugsafe", "chown " + user, "chown -R plugsafe", "chown -R " + user,
		"amd64", runtime.GOARCH, "0.0.0.0:3025", m.authAddr, "127.0.0.1:3000", etcdtest.FreeAddr(),
	}
	if os.Getuid() == 0 {
		m.substitute("runuser -u plugsafe", "runuser -u "+user)
	} else {
		m.substitute("runuser -u plugsafe --", "env")
	}
	for _, dir := range slices.Concat(presentDirs, ownDirs) {
		m.substitute(dir, root+dir)
	}
	for _, dir := range append([]string{"/home/deploy", "/var/lib", "/run"}, presentDirs...) {
		require.NoError(t, os.MkdirAll(root+dir, 0o755))
	}
	m.env = []string{"PATH=" + root + "/usr/local/bin:" + os.Getenv("PATH") + ":/usr/sbin", "HOME=" + m.home}
	m.checkOut()
	return m
}

func (m *machine) substitute(manuals, ours string) { m.mapping = append(m.mapping, manuals, ours) }

func (m *machine) mapped(text string) string { return strings.NewReplacer(m.mapping...).Replace(text) }

func (m *machine) checkOut() {
	for _, built := range []string{"bin", "dist"} {
		target, err := filepath.Abs(filepath.Join(repository, built))
		require.NoError(m.t, err)
		require.NoError(m.t, os.Symlink(target, filepath.Join(m.home, built)))
	}
	for _, name := range []string{"config.yaml", "plugsafe.service", "plugsafe-kms.service"} {
		content, err := os.ReadFile(filepath.Join(repository, "deploy", name))
		require.NoError(m.t, err)
		m.write("deploy/"+name, m.mapped(string(content)))
	}
}

func (m *machine) write(name, content string) {
	require.NoError(m.t, os.WriteFile(filepath.Join(m.home, name), []byte(content), 0o600))
}

// follow runs the first block under a heading.
func (m *machine) follow(heading string) {
	m.t.Helper()
	m.followBlock(heading, 0)
}

func (m *machine) followBlock(heading string, n int) {
	m.t.Helper()
	m.run(commandsOf(m.t, sequence{heading, n})...)
}

// staysInForeground matches a command that runs a server until it is stopped.
var staysInForeground = regexp.MustCompile(`(^| )plugsafe start\b`)

// run fails the test if a line fails.
func (m *machine) run(lines ...string) {
	m.t.Helper()
	m.output = ""
	var script []string
	flush := func() {
		m.t.Helper()
		require.NoError(m.t, m.shell(strings.Join(script, "\n")), "%s\n%s", script, m.output)
		script = nil
	}
	for _, line := range lines {
		line = m.mapped(line)
		var act func()
		switch program, args, _ := strings.Cut(line, " "); {
		case program == "useradd":
			act = func() {} // See serviceUser.
		case program == "export":
			act = func() { m.env = append(m.env, args) }
		case program == "make":
			act = func() { m.output += runMake(m.t, args) }
		case program == "systemctl":
			act = func() { m.systemctl(strings.Fields(args)) }
		case staysInForeground.MatchString(line):
			act = func() { m.startInForeground(line) }
		default:
			script = append(script, line)
			continue
		}
		flush()
		act()
	}
	flush()
}

func (m *machine) shell(script string) error {
	cmd := exec.CommandContext(m.t.Context(), "bash", "-euo", "pipefail", "-c", script)
	cmd.Dir = m.home
	cmd.Env = m.env
	output, err := cmd.CombinedOutput()
	m.output += string(output)
	return err
}

// says runs a command whose output must match.
func (m *machine) says(pattern, command string) {
	m.t.Helper()
	m.run(command)
	require.Regexp(m.t, "(?m)"+pattern, m.output)
}

// comesToSay runs a command until its output matches.
func (m *machine) comesToSay(pattern, command string) {
	m.t.Helper()
	matches := regexp.MustCompile("(?m)" + pattern).MatchString
	for giveUp := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		if m.run(command); matches(m.output) {
			return
		}
		require.True(m.t, time.Now().Before(giveUp), "%s never said %s: %s", command, pattern, m.output)
	}
}

// refuses runs a command that must fail with matching words. It may be a start.
func (m *machine) refuses(pattern, command string) {
	m.t.Helper()
	m.output = ""
	if staysInForeground.MatchString(command) {
		command = "timeout 1m " + command + " " + strings.Join(m.loopbackFlags(), " ")
	}
	require.Error(m.t, m.shell(m.mapped(command)), m.output)
	require.Regexp(m.t, pattern, m.output)
}

// making keeps two tests from writing one file.
var making sync.Mutex

func runMake(t *testing.T, target string) string {
	making.Lock()
	defer making.Unlock()
	cmd := exec.CommandContext(t.Context(), "make", "-C", repository, target, "PLATFORMS=linux-"+runtime.GOARCH)
	output, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", output)
	return string(output)
}

var built sync.Once

// installed returns a machine after the manual's first two tasks.
func installed(t *testing.T) *machine {
	t.Parallel()
	m := withBinaries(t)
	m.follow("Install")
	return m
}

func withBinaries(t *testing.T) *machine {
	m := newMachine(t)
	built.Do(func() { m.follow("Build") })
	return m
}

// startOkta returns the address of a stand-in, and a file for a plugin on it.
func startOkta(t *testing.T, start func(*httptest.Server)) (*standin.Okta, *httptest.Server, string) {
	okta := standin.NewOkta(clockwork.NewRealClock())
	okta.Accept("CANARY-first")
	server := httptest.NewUnstartedServer(okta)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	start(server)
	t.Cleanup(server.Close)
	return okta, server, standin.Sample(okta.Vendor, "okta", server.URL, "CANARY-first")
}

// addOkta stores a plugin, and returns a check that its secret still opens and works.
func (m *machine) addOkta() (requireWorking func(*machine)) {
	okta, _, file := startOkta(m.t, (*httptest.Server).Start)
	m.write("okta.yaml", file)
	m.run("plugsafe create -f okta.yaml")
	return func(on *machine) {
		on.t.Helper()
		// A stored status proves nothing, so the server must decrypt the secret to compare it.
		on.write("okta.yaml", file)
		on.says("unchanged", "plugsafe apply -f okta.yaml")
		on.comesToSay(`^okta +okta +running`, "plugsafe get plugins")
		require.Equal(on.t, []string{"CANARY-first"}, okta.ValidSecrets())
	}
}
