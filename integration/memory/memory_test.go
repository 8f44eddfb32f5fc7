//go:build memory && linux

// Package memory runs the binary under a memory cap, against vendors whose lists never end.
package memory

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
)

// capKiB is 600 MB. The kernel refuses the server more than that of its own data.
const capKiB = 600_000_000 / 1024

type server struct {
	etcdtest.Process
	t           *testing.T
	binary, dir string
}

func start(t *testing.T, binary string) *server {
	s := &server{t: t, binary: binary, dir: t.TempDir()}
	capped := fmt.Sprintf(`ulimit -d %d && exec "$@"`, capKiB)
	s.Process = etcdtest.Process{
		Path: "/bin/sh",
		Args: []string{
			"-c", capped, "sh", binary, "start", "--data-dir", s.dir, "--allow-loopback-plugins",
			"--auth-addr", etcdtest.FreeAddr(), "--web-addr", etcdtest.FreeAddr(),
		},
		Log: filepath.Join(t.TempDir(), "log"),
	}
	require.NoError(t, s.Start())
	t.Cleanup(func() { _ = s.Stop(syscall.SIGTERM) })
	s.await(func() bool { return strings.Contains(s.Output(), "Auth:") })
	return s
}

func (s *server) await(done func() bool) {
	for giveUp := time.Now().Add(5 * time.Minute); !done(); time.Sleep(200 * time.Millisecond) {
		require.True(s.t, time.Now().Before(giveUp), "gave up waiting:\n%s", s.Output())
	}
}

func (s *server) run(input string, args ...string) string {
	command := exec.CommandContext(s.t.Context(), s.binary, append(args, "--data-dir", s.dir)...)
	command.Stdin = strings.NewReader(input)
	output, err := command.CombinedOutput()
	require.NoError(s.t, err, "%s\n%.2000s", output, s.Output())
	return string(output)
}

func (s *server) create(name string, vendor *standin.Vendor) {
	listener := httptest.NewServer(vendor)
	s.t.Cleanup(listener.Close)
	vendor.Accept("secret")
	s.run(standin.Sample(vendor, name, listener.URL, "secret"), "create", "--no-check", "-f", "-")
}

func (s *server) awaitStatus(plugin, pattern string) {
	status := regexp.MustCompile(pattern)
	s.await(func() bool { return status.MatchString(s.run("", "get", "plugins", plugin, "--format", "json")) })
}

func (s *server) peakKiB() int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.PID()))
	require.NoError(s.t, err)
	peak, err := strconv.Atoi(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(string(status))[1])
	require.NoError(s.t, err)
	s.t.Logf("peak resident: %d MB", peak*1024/1_000_000)
	return peak
}

// endlessOkta has pages of size users, whose logins have so many bytes, and always a next page.
func endlessOkta(size, loginBytes int) *standin.Vendor {
	vendor := standin.NewOkta(clockwork.NewRealClock()).Vendor
	login := strings.Repeat("x", loginBytes)
	vendor.Intercept(isSync, func(w http.ResponseWriter, r *http.Request) {
		after, _ := strconv.Atoi(r.URL.Query().Get("after"))
		w.Header().Set("Link", fmt.Sprintf(`<http://%s%s?after=%d>; rel="next"`, r.Host, r.URL.Path, after+1))
		page := []byte("[")
		for i := range size {
			page = fmt.Appendf(page, `{"id":"u%d-%d","status":"ACTIVE","profile":{"login":%q}},`, after, i, login)
		}
		_, _ = w.Write(append(bytes.TrimSuffix(page, []byte(",")), ']'))
	})
	return vendor
}

func isSync(r *http.Request) bool {
	return r.Method == http.MethodGet && r.URL.Query().Get("limit") != "1"
}

func answering(vendor *standin.Vendor, before, element, after string, count int) *standin.Vendor {
	list := "[" + strings.Repeat(element+",", count-1) + element + "]"
	vendor.Intercept(isSync, standin.Answer(http.StatusOK, before+list+after))
	return vendor
}

func TestNoVendorTakesTheServersMemory(t *testing.T) {
	binary, err := etcdtest.Build(t.Context(), t.TempDir(), "cmd/plugsafe")
	require.NoError(t, err)
	clock := clockwork.NewRealClock()
	okta := func() *standin.Vendor { return standin.NewOkta(clock).Vendor }
	for name, c := range map[string]struct {
		vendors []*standin.Vendor
		want    string
	}{
		"a page of 30 MB of empty objects": {
			[]*standin.Vendor{
				answering(okta(), "", "{}", "", 10_000_000),
				answering(standin.NewEntraID(clock).Vendor, `{"value":`, "null", "}", 6_000_000),
			}, "malformed",
		},
		"as many empty objects as a page may have": {
			[]*standin.Vendor{
				answering(standin.NewJamf(clock).Vendor, `{"totalCount":1,"results":`, "{}", "}", 500_000),
			}, "not what its API should send",
		},
		"endless pages":               {[]*standin.Vendor{endlessOkta(200, 30)}, "500,000 items"},
		"endless empty pages":         {[]*standin.Vendor{endlessOkta(0, 0)}, "25,000 pages"},
		"endless pages of 30 MB":      {[]*standin.Vendor{endlessOkta(500, 60_000)}, "160 MiB"},
		"endless pages of many items": {[]*standin.Vendor{endlessOkta(90_000, 280)}, "budget"},
		"three vendors without an end": {
			[]*standin.Vendor{endlessOkta(200, 300), endlessOkta(200, 300), endlessOkta(200, 300)}, "budget",
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, binary)
			for i, vendor := range c.vendors {
				s.create(fmt.Sprint("sick", i), vendor)
			}
			s.create("sound", okta())
			s.awaitStatus("sound", `"user": 5`)
			for i := range c.vendors {
				s.awaitStatus(fmt.Sprint("sick", i), `(?s)"code": "error".*`+c.want)
			}
			require.Less(t, s.peakKiB(), capKiB)
		})
	}

	t.Run("an org that fills the budget", func(t *testing.T) {
		org := standin.NewOkta(clock)
		org.Users = standin.OktaUsers(245_000)
		org.Groups = standin.OktaGroups(1, org.Users)
		org.Groups[0].Members = org.Users
		s := start(t, binary)
		s.create("large", org.Vendor)
		s.awaitStatus("large", `"membership": 245000`)
		before := s.run("", "get", "plugins", "large")
		s.run("secret", "rotate", "large", "--expires", "2190-01-01") // That starts a sync.
		lastSync := regexp.MustCompile(`\d\d:\d\d:\d\d`).FindString(before)
		s.await(func() bool { return !strings.Contains(s.run("", "get", "plugins", "large"), lastSync) })
		s.peakKiB() // It includes etcd's mapped file, which the kernel can evict and does not cap.
	})
}
