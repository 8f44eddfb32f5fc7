package cli

import (
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/internal/util/yamldoc"
	"github.com/plugsafe/plugsafe/lib/plugins"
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
func (configFile) BeforeResolve(ctx *kong.Context, path *kong.Path) error {
	file, _ := ctx.FlagValue(path.Flag).(configFile)
	return loadConfig(ctx, string(file))
}

func loadConfig(ctx *kong.Context, path string) error {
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
	values := map[string]string{}
	err = document.Each(func(key string, node yamldoc.Node) (err error) {
		name := strings.ReplaceAll(key, "_", "-")
		if _, twice := values[name]; twice || !known[name] {
			return node.Errorf("is not a flag of any command, or is given twice")
		}
		if values[name], err = node.Words(); err == nil && values[name] == "" {
			return node.Errorf("is empty")
		}
		return err
	})
	ctx.AddResolver(kong.ResolverFunc(func(_ *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
		if value, ok := values[flag.Name]; ok && !setInEnvironment(flag) {
			return value, nil
		}
		return nil, nil
	}))
	return trace.Wrap(err)
}

func setInEnvironment(flag *kong.Flag) bool {
	return slices.ContainsFunc(flag.Envs, func(name string) bool { return os.Getenv(name) != "" })
}

// readOAuthApps reads a mapping from a type's name to its app: client_id,
// client_secret, and any destination settings.
func readOAuthApps(path string) (map[string]plugins.OAuthApp, error) {
	document, err := readMapping(path)
	if document == nil {
		return nil, trace.Wrap(err)
	}
	apps := map[string]plugins.OAuthApp{}
	err = document.Each(func(typeName string, node yamldoc.Node) error {
		var app plugins.OAuthApp
		err := yamldoc.Fields{
			"client_id":     yamldoc.Into(&app.ClientID, yamldoc.Node.Text),
			"client_secret": yamldoc.Into(&app.ClientSecret, yamldoc.Node.Secret),
			"settings":      yamldoc.Into(&app.Settings, yamldoc.Map(yamldoc.Node.Text)),
		}.Read(node)
		app.ClientID = strings.TrimSpace(app.ClientID)
		app.ClientSecret = types.NewSecret(strings.TrimSpace(app.ClientSecret.Reveal()))
		apps[typeName] = app
		return err
	})
	return apps, trace.Wrap(err)
}

// byteSize is a flag like 256MiB.
type byteSize int64

func (b *byteSize) UnmarshalText(text []byte) error {
	size, err := humanize.ParseBytes(string(text))
	if err != nil || size == 0 || size > 1<<50 {
		return trace.BadParameter("must be a size like 256MiB or 2GiB")
	}
	*b = byteSize(size)
	return nil
}

// duration is a flag like 36h that also takes days, like 30d.
type duration time.Duration

func (d *duration) UnmarshalText(raw []byte) error {
	parsed, err := text.ParseDuration(string(raw))
	if err != nil {
		parsed, err = parseFractionalDays(string(raw))
	}
	if err != nil || parsed <= 0 {
		return trace.BadParameter("must be a positive duration like 90s, 24h or 30d")
	}
	*d = duration(parsed)
	return nil
}

// parseFractionalDays reads the likes of 1.5d, which flags take and resource files do not.
func parseFractionalDays(value string) (time.Duration, error) {
	days, inDays := strings.CutSuffix(value, "d")
	asHours, err := time.ParseDuration(days + "h")
	if !inDays || err != nil || asHours <= 0 || asHours > math.MaxInt64/24 {
		return 0, trace.BadParameter("not a number of days")
	}
	return 24 * asHours, nil
}

func (d duration) String() string { return text.Duration(time.Duration(d)) }
