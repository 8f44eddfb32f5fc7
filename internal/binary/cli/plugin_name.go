package cli

import (
	"regexp"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/plugins/slips"
)

// pluginArg is the first argument of a command about one plugin.
type pluginArg struct {
	Plugin string `arg:"" help:"The plugin's name." predictor:"plugin"`
}

// AfterApply is kong's hook for a command that has been parsed.
func (a *pluginArg) AfterApply(s *session) error {
	a.Plugin = s.aboutPlugin(a.Plugin)
	return nil
}

// aboutPlugin notes which plugin the command is about, and returns its name. That may be
// typed as in the commands' output, with "plugin/" before it.
func (s *session) aboutPlugin(typed string) string {
	if word, name, isJoined := strings.Cut(typed, "/"); isJoined && kinds[word] == kindPlugins {
		typed = name
	}
	s.subject = typed
	return typed
}

// secretLike is far from the names that people choose.
var secretLike = regexp.MustCompile(`[A-Z].*[A-Z0-9]|\d.*[A-Z]|[0-9a-z]{20}|[^A-Za-z0-9._@+/-]`)

// explainMissingPlugin suggests the nearest name if err is about a plugin that does not exist.
func (s *session) explainMissingPlugin(err error) error {
	if s.api == nil || s.subject == "" || !trace.IsNotFound(err) || hint.Of(err) != "" {
		return err
	}
	switch nearest := slips.NearestPlugin(s.ctx, s.api, s.subject); {
	case nearest == s.subject:
		return err
	case nearest != "":
		return hint.Add(err, "Did you mean %s?", nearest)
	case secretLike.MatchString(s.subject):
		return hint.Add(trace.NotFound("no plugin has that name; it is not repeated here, as it may be a secret"),
			"'plugsafe ls' lists the plugins.")
	}
	return err
}
