package cli

import (
	"cmp"
	"runtime"
	"runtime/debug"
)

// version is set by the linker in a release build.
var version string

type versionCmd struct{}

func (versionCmd) Run(s *session) error {
	var module string
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
	}
	s.say("plugsafe %s (%s, %s/%s)", cmp.Or(version, module), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return nil
}

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"One of bash, zsh and fish."`
}

// Run prints a script that has the shell ask this program, through COMP_LINE.
func (c *completionCmd) Run(s *session) error {
	s.say("%s", map[string]string{
		"bash": "complete -C plugsafe plugsafe",
		"zsh": "autoload -U +X compinit bashcompinit\n" +
			"(( $+functions[compdef] )) || compinit\n" +
			"bashcompinit\n" +
			"complete -C plugsafe plugsafe",
		"fish": "complete -c plugsafe -f -a '(env COMP_LINE=(commandline -cp) plugsafe)'",
	}[c.Shell])
	return nil
}
