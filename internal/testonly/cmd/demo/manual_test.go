package main

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/binary/cli"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

const repository = "../../../.."

// TestMain lets the test binary stand in for bin/plugsafe.
func TestMain(m *testing.M) {
	if filepath.Base(os.Args[0]) == "plugsafe" {
		os.Exit(cli.Main(os.Args[1:]))
	}
	os.Exit(m.Run())
}

// checkout is a directory in which "make demo" is running.
type checkout struct {
	t             *testing.T
	dir, oktaAddr string
}

func startDemo(t *testing.T) checkout {
	c := checkout{t: t, dir: t.TempDir()}
	self, err := os.Executable()
	require.NoError(t, err)
	require.NoError(t, os.Mkdir(filepath.Join(c.dir, "bin"), 0o700))
	require.NoError(t, os.Symlink(self, filepath.Join(c.dir, "bin", "plugsafe")))

	const anyPort = "127.0.0.1:0"
	var printed testkit.Buffer
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	o := options{dir: filepath.Join(c.dir, "demo"), authAddr: anyPort, webAddr: anyPort, oktaAddr: anyPort}
	go func() { ended <- run(ctx, o, &printed) }()
	t.Cleanup(func() {
		stop()
		require.NoError(t, <-ended)
	})
	isReady := func() bool { return strings.Contains(printed.String(), "is about to replace it") }
	require.Eventually(t, isReady, time.Minute, 20*time.Millisecond, &printed)

	sample, err := os.ReadFile(filepath.Join(o.dir, "okta.yaml"))
	require.NoError(t, err)
	c.oktaAddr = regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(string(sample))
	return c
}

// shell returns all that commands print. A shell's variables last through a file.
func (c checkout) shell(options, commands string) (string, error) {
	script := "[ ! -f variables ] || . ./variables\ntrap 'export -p > variables' EXIT\n" + commands
	cmd := exec.CommandContext(c.t.Context(), "sh", options, script)
	cmd.Dir = c.dir
	cmd.Env = []string{"PATH=/usr/bin:/bin", "HOME=" + c.dir, "GORACE=atexit_sleep_ms=0"}
	output, err := cmd.CombinedOutput()
	return string(output), err
}

// step is a block of commands, and the block of output after it, if there is one.
var step = regexp.MustCompile("(?s)```sh\n(.*?)```\n(?:```text\n(.*?)```\n)?")

func stepsOf(t *testing.T, page string) [][]string {
	content, err := os.ReadFile(filepath.Join(repository, page))
	require.NoError(t, err)
	return step.FindAllStringSubmatch(string(content), -1)
}

// patternOf lets columns have any width, and "…" stand for anything.
func patternOf(shown string) string {
	pattern := regexp.QuoteMeta(strings.Join(strings.Fields(shown), " "))
	loosen := strings.NewReplacer(" … ", `\s(.*\s)?`, " …", ".*", "… ", ".*", "…", ".*", " ", `\s+`)
	return `(?s)^\s*` + loosen.Replace(pattern) + `\s*$`
}

func TestTheTutorialAndTheReadmeWorkOnTheDemo(t *testing.T) {
	c := startDemo(t)
	tutorial := stepsOf(t, "docs/tutorial.md")
	require.Greater(t, len(tutorial), 10)
	for _, s := range tutorial {
		commands, shown := s[1], s[2]
		showsFailure := strings.Contains(shown, "error:")
		options := "-ec"
		if showsFailure {
			options = "-c"
		}
		output, err := c.shell(options, commands)
		require.Equal(t, showsFailure, err != nil, "%s%s", commands, output)
		require.Regexp(t, patternOf(shown), output, commands)
	}

	require.NoError(t, os.Remove(filepath.Join(c.dir, "variables")))
	example := stepsOf(t, "README.md")[1][1]
	require.Contains(t, example, usualOktaAddr)
	output, err := c.shell("-ec", strings.ReplaceAll(example, usualOktaAddr, c.oktaAddr))
	require.NoError(t, err, output)
	require.Contains(t, output, "plugin/acme is running on acme-2")
}
