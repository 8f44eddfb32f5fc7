//go:build operations

package operations

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/stretchr/testify/require"
)

// service is a running program, in a process group of its own.
type service struct {
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
}

func (s *service) output() string {
	output, _ := os.ReadFile(s.log)
	return string(output)
}

const foreground = "foreground"

func (m *machine) systemctl(args []string) {
	m.t.Helper()
	unit := args[len(args)-1]
	switch verb := strings.Join(args[:len(args)-1], " "); {
	case unit == "daemon-reload": // Each start reads the files.
	case verb == "stop":
		m.stop(unit)
	case verb == "restart":
		m.stop(unit)
		m.startUnit(unit)
	case verb == "start", verb == "enable --now":
		require.Nil(m.t, m.services[unit], "%s runs already, so this would do nothing", unit)
		m.startUnit(unit)
	default:
		m.t.Fatalf("the stand-in does not know systemctl %s", args)
	}
}

// readUnit returns the last value of each key in a unit and its drop-ins.
func (m *machine) readUnit(unit string) map[string]string {
	path := m.root + "/etc/systemd/system/" + unit + ".service"
	dropIns, err := filepath.Glob(path + ".d/*.conf")
	require.NoError(m.t, err)
	settings := map[string]string{}
	for _, file := range append([]string{path}, dropIns...) {
		content, err := os.ReadFile(file)
		require.NoError(m.t, err)
		for line := range strings.Lines(strings.ReplaceAll(string(content), "\\\n", " ")) {
			key, value, _ := strings.Cut(strings.TrimSpace(line), "=")
			settings[key] = value
		}
	}
	return settings
}

// startUnit returns when the program has said that it is ready, as for Type=notify.
func (m *machine) startUnit(unit string) {
	m.t.Helper()
	settings := m.readUnit(unit)
	require.Equal(m.t, "notify", settings["Type"])
	require.Equal(m.t, "plugsafe", settings["User"])
	for key, parent := range map[string]string{"StateDirectory": "/var/lib/", "RuntimeDirectory": "/run/"} {
		if settings[key] != "" {
			m.makeOwned(m.root + parent + settings[key])
		}
	}
	if name, encrypted, ok := strings.Cut(settings["LoadCredentialEncrypted"], ":"); ok {
		m.loadCredential(m.root+"/run/credentials/"+unit+".service", name, encrypted)
	}

	notifications := m.root + "/run/notify"
	_ = os.Remove(notifications)
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: notifications})
	require.NoError(m.t, err)
	defer socket.Close()
	require.NoError(m.t, os.Chmod(notifications, 0o777))

	args := strings.Fields(settings["ExecStart"])
	if unit == "plugsafe" {
		args = append(args, m.loopbackFlags()...)
	}
	_, id := serviceUser()
	s := m.spawn(unit, args, []string{"NOTIFY_SOCKET=" + notifications}, id)
	go func() {
		<-s.exited
		_ = socket.Close()
	}()
	require.NoError(m.t, socket.SetDeadline(time.Now().Add(time.Minute)))
	message := make([]byte, 100)
	n, _ := socket.Read(message)
	require.Equal(m.t, "READY=1", string(message[:n]), s.output())
}

// loopbackFlags keep a server off the default ports, and let it reach the stand-ins.
func (m *machine) loopbackFlags() []string {
	return []string{"--auth-addr=" + m.authAddr, "--web-addr=127.0.0.1:0", "--allow-loopback-plugins"}
}

func (m *machine) makeOwned(dir string) {
	_, id := serviceUser()
	require.NoError(m.t, os.MkdirAll(filepath.Dir(dir), 0o755))
	require.NoError(m.t, os.MkdirAll(dir, 0o700))
	require.NoError(m.t, os.Chown(dir, id, -1))
}

func (m *machine) loadCredential(dir, name, encrypted string) {
	m.makeOwned(dir)
	path := filepath.Join(dir, name)
	require.NoError(m.t, m.shell("systemd-creds decrypt --name="+name+" "+encrypted+" "+path), m.output)
	_, id := serviceUser()
	require.NoError(m.t, os.Chown(path, id, -1))
}

func (m *machine) startInForeground(command string) {
	m.t.Helper()
	script := "exec " + command + " " + strings.Join(m.loopbackFlags(), " ")
	s := m.spawn(foreground, []string{"bash", "-c", script}, nil, os.Getuid())
	for giveUp := time.After(time.Minute); !strings.Contains(s.output(), "Plugsafe is ready"); {
		select {
		case <-time.After(20 * time.Millisecond):
		case <-s.exited:
			m.t.Fatal(s.output())
		case <-giveUp:
			m.t.Fatal(s.output())
		}
	}
	m.output += s.output()
}

func (m *machine) spawn(name string, args, env []string, uid int) *service {
	s := &service{log: filepath.Join(m.root, name+".log"), exited: make(chan struct{})}
	log, err := os.Create(s.log)
	require.NoError(m.t, err)
	defer log.Close()
	s.cmd = exec.CommandContext(context.Background(), args[0], args[1:]...)
	s.cmd.Dir = m.home
	s.cmd.Env = slices.Concat(m.env, env)
	s.cmd.Stdout = log
	s.cmd.Stderr = log
	s.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if uid != os.Getuid() {
		s.cmd.SysProcAttr.Credential = &syscall.Credential{Uid: uint32(uid), Gid: uint32(uid)}
	}
	require.NoError(m.t, s.cmd.Start())
	go func() {
		defer close(s.exited)
		_ = s.cmd.Wait()
	}()
	m.services[name] = s
	return s
}

func (m *machine) stop(name string) {
	if s := m.services[name]; s != nil {
		_ = syscall.Kill(-s.cmd.Process.Pid, syscall.SIGTERM)
		<-s.exited
		require.NotContains(m.t, s.output(), "CANARY")
		delete(m.services, name)
	}
}

func (m *machine) stopAll() {
	for name := range m.services {
		m.stop(name)
	}
}
