package yamldoc

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/gravitational/trace"
	"go.yaml.in/yaml/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// aliasBudget is how many bytes aliases may add to a file. Readers walk a fixed
// schema, so this is the only way in which reading could outgrow the input.
const aliasBudget = 4 << 20

const emptyMessage = "is empty; if it starts with #, put it in quotes"

type file struct {
	name   string
	budget int
	// warnings go by line.
	warnings map[int]string
}

func (f *file) errorAt(line int, err error) error { return &Error{File: f.name, Line: line, Err: err} }

func (f *file) node(raw *yaml.Node, path string, line int) Node {
	if raw.Alias != nil {
		raw = raw.Alias
	}
	f.budget -= max(len(raw.Value), 1)
	return Node{file: f, raw: raw, path: path, line: line}
}

// Node is a value at a place in a file.
type Node struct {
	file *file
	raw  *yaml.Node
	path string
	line int
}

// IsEmpty reports whether nothing at all was written for the value.
func (n Node) IsEmpty() bool { return n.raw.Tag == "!!null" && n.raw.Value == "" && n.raw.Anchor == "" }

// Errorf returns an error in this field. format continues a sentence that starts with the field's name.
func (n Node) Errorf(format string, args ...any) error {
	if n.path == "" {
		return n.Locate(types.BadField("the document", format, args...))
	}
	return n.Locate(types.BadField(n.path, format, args...))
}

// Locate puts err at this node's line.
func (n Node) Locate(err error) error { return n.file.errorAt(n.line, err) }

// Find returns the node at a dotted path, or the nearest above it that exists.
func (n Node) Find(path string) Node {
	if n.raw.Kind != yaml.MappingNode {
		return n
	}
	entries, _ := n.entries(0)
	for _, e := range entries {
		if rest, ok := strings.CutPrefix(path+".", e.key.Value+"."); ok {
			return n.child(e.key, e.value).Find(strings.TrimSuffix(rest, "."))
		}
	}
	return n
}

func (n Node) child(key, value *yaml.Node) Node {
	n.file.budget -= len(key.Value)
	return n.file.node(value, strings.TrimPrefix(n.path+"."+key.Value, "."), key.Line)
}

// Text returns a scalar as it was written: 012345, yes and null are text.
func (n Node) Text() (string, error) {
	switch {
	case n.file.budget < 0:
		return "", n.Locate(trace.LimitExceeded("aliases expand beyond the limit of 4 MiB"))
	case n.raw.Kind != yaml.ScalarNode:
		return "", n.Errorf("must be text; if it starts with [ or {, put it in quotes")
	case n.raw.Style&yaml.TaggedStyle != 0 && n.raw.Tag != "!!str":
		return "", n.Errorf("starts with !, which YAML takes for a tag; put it in quotes")
	}
	n.warnOfComment(false)
	return n.raw.Value, nil
}

// Secret is [Node.Text] for a value of which YAML must not have dropped a part.
func (n Node) Secret() (types.Secret, error) {
	if n.raw.Anchor != "" {
		return types.Secret{}, n.Errorf("starts with & or *, which YAML takes for an anchor; put it in quotes")
	}
	value, err := n.Text()
	if err == nil && value == "" {
		err = n.Errorf(emptyMessage)
	} else if n.raw.Style == 0 && err == nil {
		err = n.checkQuote(value)
	}
	n.warnOfComment(true)
	return types.NewSecret(value), err
}

// Trimmed is [Node.Text] for a name or an ID, without what pasting adds around it.
func (n Node) Trimmed() (string, error) {
	value, err := n.Text()
	return text.Trim(value), cmp.Or(err, n.checkQuote(value))
}

func (n Node) checkQuote(value string) error {
	if strings.IndexAny(value, "“”„‘’") == 0 {
		return n.Errorf("starts with a typographic quote; use straight quotes")
	}
	return nil
}

// Words is [Node.Text] that also takes a list, and joins it with commas.
func (n Node) Words() (string, error) {
	words, err := List(Node.Text)(n)
	return strings.Join(words, ","), err
}

// Each calls visit for each entry of a mapping. An empty value has none.
func (n Node) Each(visit func(key string, value Node) error) error {
	if n.raw.Tag == "!!null" {
		return nil
	}
	if n.raw.Kind != yaml.MappingNode {
		return n.Errorf("must be a set of fields, each written as name: value")
	}
	entries, err := n.entries(0)
	if err != nil {
		return err
	}
	seen := map[string]bool{}
	for _, e := range entries {
		key := e.key
		value := n.child(key, e.value)
		if key.Kind != yaml.ScalarNode {
			return value.Locate(trace.BadParameter("a field's name must be plain text"))
		}
		if seen[key.Value] {
			return value.Errorf("is given twice")
		}
		seen[key.Value] = true
		if err := visit(key.Value, value); err != nil {
			return err
		}
	}
	return nil
}

// Fields says how to read each field of a mapping.
type Fields map[string]func(Node) error

var fieldLike = regexp.MustCompile(`^[A-Za-z_-]{1,32}$`)

// Read is a reader of a mapping that has no fields but these.
func (fields Fields) Read(n Node) error {
	return n.Each(func(key string, value Node) error {
		if read := fields[key]; read != nil {
			return read(value)
		}
		if n.path == "" && value.isForReuse() {
			return nil
		}
		known := strings.Join(slices.Sorted(maps.Keys(fields)), ", ")
		if !fieldLike.MatchString(key) || value.IsEmpty() {
			// A comma or a colon in an unquoted secret makes a part of it look like a field.
			n.line = value.line
			return n.Errorf("has an unknown field; the fields here are: %s", known)
		}
		return value.Errorf("is an unknown field; the fields here are: %s", known)
	})
}

// Into returns a reader that stores what read makes of a node.
func Into[T any](target *T, read func(Node) (T, error)) func(Node) error {
	return func(n Node) (err error) {
		*target, err = read(n)
		return err
	}
}

// List returns a reader of a list, or of one value that stands for a list of it.
func List(read func(Node) (string, error)) func(Node) ([]string, error) {
	return func(n Node) ([]string, error) {
		if n.IsEmpty() {
			return nil, nil
		}
		if n.raw.Kind != yaml.SequenceNode {
			value, err := read(n)
			return []string{value}, err
		}
		values := make([]string, len(n.raw.Content))
		for i, item := range n.raw.Content {
			var err error
			if values[i], err = read(n.file.node(item, n.path, item.Line)); err != nil {
				return nil, err
			}
		}
		return values, nil
	}
}

// Map returns a reader of a mapping with any keys and values that are not empty.
func Map(read func(Node) (string, error)) func(Node) (map[string]string, error) {
	return func(n Node) (map[string]string, error) {
		entries := map[string]string{}
		err := n.Each(func(key string, value Node) (err error) {
			if entries[key], err = read(value); err == nil && entries[key] == "" {
				return value.Errorf(emptyMessage)
			}
			return err
		})
		return entries, err
	}
}
