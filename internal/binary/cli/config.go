package cli

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/util/yamldoc"
)

// readMapping returns the one document of a settings file, or nil for an empty file.
func readMapping(path string) (*yamldoc.Node, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	defer file.Close()
	documents, err := yamldoc.Parse(path, file)
	if err != nil || len(documents) == 0 {
		return nil, trace.Wrap(err)
	}
	if len(documents) > 1 {
		return nil, documents[1].Errorf("is a second one; the file must hold one")
	}
	return &documents[0], nil
}

// configFile supplies the flags that neither the command line nor the environment sets.
type configFile string

// BeforeResolve is kong's hook for adding a source of values.
func (configFile) BeforeResolve(ctx *kong.Context, path *kong.Path, s *session) error {
	file, _ := ctx.FlagValue(path.Flag).(configFile)
	return s.loadConfig(ctx, string(file))
}

func (s *session) loadConfig(ctx *kong.Context, path string) error {
	document, err := readMapping(kong.ExpandPath(path))
	if document == nil {
		return trace.Wrap(err)
	}
	known := map[string]bool{}
	_ = kong.Visit(ctx.Model, func(node kong.Visitable, next kong.Next) error {
		if flag, ok := node.(*kong.Flag); ok && flag.Name != "config" && flag.Name != "help" {
			known[flag.Name] = true
		}
		return next(nil)
	})
	values := map[string]configValue{}
	err = document.Each(func(key string, node yamldoc.Node) error {
		name := strings.ReplaceAll(key, "_", "-")
		if _, twice := values[name]; twice || !known[name] {
			return node.Errorf("is not a flag of any command, or is given twice")
		}
		value, err := node.Words()
		if err == nil && value == "" {
			return node.Errorf("is empty")
		}
		values[name] = configValue{key: key, text: value, node: node}
		return err
	})
	s.warn(document.Warnings()...)
	s.configured = map[string]configValue{}
	ctx.AddResolver(kong.ResolverFunc(func(_ *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
		if value, ok := values[flag.Name]; ok && !setInEnvironment(flag) {
			s.configured[flag.Name] = value
			return value.text, nil
		}
		return nil, nil
	}))
	return trace.Wrap(err)
}

// configValue is one line of the file.
type configValue struct {
	key, text string
	node      yamldoc.Node
}

// locateInConfig rewords a message about a flag whose value came from the file.
func (s *session) locateInConfig(message string) (_ string, isOfConfig bool) {
	for _, name := range slices.Sorted(maps.Keys(s.configured)) {
		value := s.configured[name]
		rest, startsWithFlag := strings.CutPrefix(message, "--"+name)
		if startsWithFlag && strings.IndexAny(rest, ": ") == 0 {
			return value.node.Locate(errors.New(value.key + strings.TrimPrefix(rest, ":"))).Error(), true
		}
	}
	return message, false
}

// blameConfig adds the line of the one setting in the file that err is about, if that can be
// told. It goes by the value that err quotes, or else by the flag that it or its hint names.
func (s *session) blameConfig(err error) error {
	if err == nil {
		return nil
	}
	if _, isOfFlag := s.locateInConfig(trace.UserMessage(err)); isOfFlag {
		return err
	}
	var quoted, named []configValue
	for name, value := range s.configured {
		if name == "data-dir" {
			continue
		}
		if hasWord(err.Error(), value.text) {
			quoted = append(quoted, value)
		}
		if hasWord(err.Error()+" "+hint.Of(err), "--"+name) {
			named = append(named, value)
		}
	}
	for _, suspects := range [][]configValue{quoted, named} {
		if len(suspects) == 1 {
			return suspects[0].node.Locate(fmt.Errorf("%s: %w", suspects[0].key, err))
		}
	}
	return err
}

// hasWord also finds the end of a path.
func hasWord(message, word string) bool {
	return regexp.MustCompile(`(^|[\s"':/])` + regexp.QuoteMeta(word) + `($|[\s"':,;]|\.(\s|$))`).MatchString(message)
}

func setInEnvironment(flag *kong.Flag) bool {
	return slices.ContainsFunc(flag.Envs, func(name string) bool { return os.Getenv(name) != "" })
}
