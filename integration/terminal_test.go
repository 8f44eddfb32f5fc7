package integration

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

// terminal is the command line on a pseudo-terminal, as an editor of a world.
type terminal struct {
	*os.File
	t      *testing.T
	cmd    *exec.Cmd
	screen testkit.Buffer
}

func onTerminal(t *testing.T, w *testkit.World, args ...string) *terminal {
	req := types.IdentityRequest{Name: "ops", Role: types.RoleEditor, TTL: 365 * 24 * time.Hour}
	bundle, err := pki.Request(t.Context(), w.Admin.IssueIdentity, req)
	require.NoError(t, err)
	identity := filepath.Join(t.TempDir(), "ops.pem")
	require.NoError(t, os.WriteFile(identity, bundle, 0o600))

	term := &terminal{t: t, cmd: exec.CommandContext(t.Context(), "plugsafe", args...)}
	term.cmd.Env = []string{"PLUGSAFE_IDENTITY=" + identity, "PLUGSAFE_AUTH_ADDR=" + w.Addr, "GORACE=atexit_sleep_ms=0"}
	term.File, err = pty.Start(term.cmd)
	require.NoError(t, err)
	t.Cleanup(func() { _ = term.Close() })
	go func() { _, _ = io.Copy(&term.screen, term) }()
	return term
}

func (term *terminal) see(text string) {
	term.t.Helper()
	shows := func() bool { return strings.Contains(term.screen.String(), text) }
	require.Eventually(term.t, shows, time.Minute, 10*time.Millisecond, "%q is not in %q", text, &term.screen)
}

func TestATerminalShowsTheWaitAndWhyACommandStopped(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "token"))
	w.ConnectSlack("slack")

	slow := make(chan struct{})
	w.Okta.Before(func(*http.Request) { <-slow })
	term := onTerminal(t, w, "check", "okta")
	term.see("Trying the credentials of okta with the vendor (")
	close(slow)
	term.see("\r\x1b[KCREDENTIAL")
	require.NoError(t, term.cmd.Wait())

	for command, prompt := range map[string]string{"rotate okta": "API token (hidden): ", "apply -f -": "Ctrl-D"} {
		term = onTerminal(t, w, strings.Fields(command)...)
		term.see(prompt)
		_, err := term.WriteString("\x03")
		require.NoError(t, err)
		term.see("error: stopped while waiting for input; nothing was changed")
		require.Error(t, term.cmd.Wait())
		require.NotContains(t, term.screen.String(), "under way")
	}

	term = onTerminal(t, w, "rotate", "slack")
	term.see("is connected by OAuth, so it has no credential to rotate")
	require.Error(t, term.cmd.Wait())
}
