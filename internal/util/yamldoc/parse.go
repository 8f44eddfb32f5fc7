// Package yamldoc reads YAML and JSON strictly, as text, and with errors that
// give a line and a field and never a value.
package yamldoc

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/gravitational/trace"
	"go.yaml.in/yaml/v3"

	"github.com/plugsafe/plugsafe/internal/util/text"
)

// Error is a fault at a place in a file.
type Error struct {
	File string
	Line int
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err) }

func (e *Error) Unwrap() error { return e.Err }

// Parse returns the documents in r that are not empty. The items of a
// top-level list count as documents.
func Parse(name string, r io.Reader) ([]Node, error) {
	data, err := text.Read(name, r)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	f := &file{name: name, budget: len(data) + aliasBudget}
	if at := bytes.IndexFunc(data, forbidden); at >= 0 {
		return nil, f.controlCharacter(data, at)
	}
	// JSON is parsed as JSON: a YAML parser misreads its escapes and its tabs.
	var roots []*yaml.Node
	if mostJSONValues(data) > maxValues {
		return nil, tooManyValues(name)
	}
	if startsAsJSON.Match(data) {
		roots, err = parseJSON(data)
	}
	if roots == nil || err != nil {
		if mostYAMLValues(data) > maxValues {
			return nil, tooManyValues(name)
		}
		if roots, err = parseYAML(data); err != nil {
			return nil, f.syntaxError(data, err)
		}
	}
	var documents []Node
	for _, root := range roots {
		items := []*yaml.Node{root}
		if root.Kind == yaml.SequenceNode {
			items = root.Content
		}
		documents = slices.Grow(documents, len(items))
		for _, item := range items {
			if document := f.node(item, "", item.Line); !document.IsEmpty() && !document.isOnlyForReuse() {
				documents = append(documents, document)
			}
		}
	}
	return documents, nil
}

var startsAsJSON = regexp.MustCompile(`^(?:\s|(?://|#|---).*\n)*[\[{]`)

// forbidden includes the characters that YAML would silently take for line breaks.
func forbidden(r rune) bool {
	return (unicode.IsControl(r) && r != '\n' && r != '\t') || r == '\u2028' || r == '\u2029'
}

var leadingKey = regexp.MustCompile(`^[\s{,-]*"?([a-z_]{1,32})"?:\s`)

func (f *file) controlCharacter(data []byte, at int) error {
	subject := "the line"
	if key := leadingKey.FindSubmatch(data[bytes.LastIndexByte(data[:at], '\n')+1 : at]); key != nil {
		subject = string(key[1])
	}
	return f.errorAt(lineAt(data, at), trace.BadParameter("%s holds a control character", subject))
}

func lineAt(data []byte, offset int) int { return 1 + bytes.Count(data[:offset], []byte{'\n'}) }

func parseYAML(data []byte) ([]*yaml.Node, error) {
	var roots []*yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return roots, nil
		} else if err != nil {
			return nil, err
		}
		roots = append(roots, document.Content...)
	}
}

var (
	// The parser's fixed messages quote one character at most.
	fixedMessage  = regexp.MustCompile(`^yaml: (?:line (\d+): )?((?:[a-zA-Z0-9 <>%,-]|'.')+)$`)
	pasted        = regexp.MustCompile("(?m)^```|^ *\u00a0|:\u00a0")
	unknownAnchor = regexp.MustCompile(`unknown anchor '(.*)' referenced`)
)

func (f *file) syntaxError(data []byte, err error) error {
	if at := pasted.FindIndex(data); at != nil {
		return f.errorAt(lineAt(data, at[0]), trace.BadParameter(
			"a no-break space or a Markdown fence came along with a paste; remove it"))
	}
	line, cause := 1, "it cannot be parsed"
	if match := unknownAnchor.FindStringSubmatch(err.Error()); match != nil {
		line = lineAt(data, max(bytes.Index(data, []byte("*"+match[1])), 0))
		cause = "a value starts with *, which YAML takes for an alias"
	} else if match := fixedMessage.FindStringSubmatch(err.Error()); match != nil {
		number, _ := strconv.Atoi(match[1])
		line, cause = max(number, 1), match[2]
	}
	if strings.Contains(cause, "max depth") {
		return f.errorAt(line, trace.LimitExceeded("the nesting is deeper than the limit"))
	}
	return f.errorAt(line, trace.BadParameter(
		"not valid YAML or JSON: %s. Indent with spaces, and put a value that has punctuation in single quotes", cause))
}
