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
