package manual

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/builtin"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
)

const root = "../../.."

var update = flag.Bool("update", false, "rewrite the generated parts")

func read(t *testing.T, path string) string {
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(content)
}

func eachPage(t *testing.T, visit func(path, text string)) {
	pages, err := filepath.Glob(root + "/docs/*.md")
	require.NoError(t, err)
	require.NotEmpty(t, pages)
	for _, path := range append(pages, root+"/README.md") {
		visit(path, read(t, path))
	}
}

// generated is a part that comes from "types", or from a Go file and the declaration in it that starts as given.
var generated = regexp.MustCompile(`(?s)(<!-- from (\S+) ?([^\n]*) -->\n).*?(<!-- end -->)`)

func TestGeneratedPartsAreCurrent(t *testing.T) {
	eachPage(t, func(path, text string) {
		want := generated.ReplaceAllStringFunc(text, func(part string) string {
			match := generated.FindStringSubmatch(part)
			if match[2] == "types" {
				return match[1] + describeTypes() + match[4]
			}
			code := read(t, filepath.Join(root, match[2]))
			if match[3] != "" {
				code = regexp.MustCompile(`(?ms)^` + regexp.QuoteMeta(match[3]) + `\(.*?^}\n`).FindString(code)
				require.NotEmpty(t, code, match[1])
			}
			return match[1] + "```go\n" + code + "```\n" + match[4]
		})
		if *update {
			require.NoError(t, os.WriteFile(path, []byte(want), 0o644))
		} else {
			require.Equal(t, want, text, "run make generate")
		}
	})
}

func describeTypes() string {
	var page strings.Builder
	for _, typ := range builtin.Types() {
		kinds := strings.ReplaceAll(strings.Trim(fmt.Sprint(typ.Credentials), "[]"), " ", "` or `")
		fmt.Fprintf(&page, "### %s\n\n%s: %s Takes `%s`. %s\n\n",
			typ.Name, typ.Title, typ.Summary, kinds, typ.CredentialHelp)
		page.WriteString("| Setting | Default | Meaning |\n|---|---|---|\n")
		for _, setting := range typ.Settings {
			fallback, meaning := "none", strings.ReplaceAll(setting.Help, "*", "`*`")
			switch {
			case setting.Default != "":
				fallback = "`" + setting.Default + "`"
			case setting.Required:
				fallback = "required"
			case setting.RequiredUnless != "":
				fallback = "required without `" + setting.RequiredUnless + "`"
			}
			if setting.Destination {
				meaning += " A destination."
			}
			fmt.Fprintf(&page, "| `%s` | %s | %s |\n", setting.Name, fallback, meaning)
		}
		page.WriteString("\n" + describeRotation(typ))
	}
	return page.String()
}

var modelsInWords = map[types.RotationModel]string{
	types.RotationRegister: "Yes, with an overlap. Plugsafe makes the secret",
	types.RotationMint:     "Yes, with an overlap. The vendor makes the secret",
	types.RotationSet:      "Yes. The old one ends at once",
	types.RotationSwap:     "With `allow_swap`. The old one ends at once, and a lost reply locks the plugin out",
}

func describeRotation(typ plugins.Type) string {
	if len(typ.Rotators) == 0 {
		return "Its credential cannot rotate itself.\n\n"
	}
	var table strings.Builder
	table.WriteString("| Credential | Rotates itself | Permission | Risk |\n|---|---|---|---|\n")
	for _, kind := range typ.Credentials {
		i := slices.IndexFunc(typ.Rotators, func(r plugins.Rotator) bool { return r.Kind == kind })
		if i < 0 {
			fmt.Fprintf(&table, "| `%s` | No | | |\n", kind)
			continue
		}
		rotator := typ.Rotators[i]
		fmt.Fprintf(&table, "| `%s` | %s | %s | %s |\n",
			kind, modelsInWords[rotator.Model], rotator.Permission, rotator.Risk)
	}
	return table.String() + "\n"
}

func TestLinksLeadSomewhere(t *testing.T) {
	eachPage(t, func(path, text string) {
		for _, link := range regexp.MustCompile(`\]\(([\w./-]*)(?:#([\w-]+))?\)`).FindAllStringSubmatch(text, -1) {
			target := path
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(path), link[1])
			}
			_, err := os.Stat(target)
			require.NoError(t, err, path)
			if link[2] != "" {
				heading := `(?mi)^#+ ` + strings.ReplaceAll(link[2], "-", ".") + `$`
				require.Regexp(t, heading, read(t, target), "%s links to %s", path, link[0])
			}
		}
	})
}

func TestNamedTestsExist(t *testing.T) {
	var tests strings.Builder
	require.NoError(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err == nil && strings.HasSuffix(path, "_test.go") {
			tests.WriteString(read(t, path))
		}
		return err
	}))
	eachPage(t, func(path, text string) {
		for _, name := range regexp.MustCompile("`((?:Test|Benchmark)[A-Z]\\w+)`").FindAllStringSubmatch(text, -1) {
			require.True(t, strings.Contains(tests.String(), "func "+name[1]+"("), "%s names %s", path, name[1])
		}
	})
}

func TestResourceFilesRead(t *testing.T) {
	found := 0
	pluginBlock := regexp.MustCompile("(?s)```yaml\n(kind: plugin\n.*?)```")
	eachPage(t, func(path, text string) {
		for _, block := range pluginBlock.FindAllStringSubmatch(text, -1) {
			_, err := services.ReadPlugins(path, strings.NewReader(block[1]))
			require.NoError(t, err)
			found++
		}
	})
	require.Positive(t, found)
}
