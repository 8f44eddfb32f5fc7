package yamldoc

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"strconv"

	"github.com/gravitational/trace"
	"go.yaml.in/yaml/v3"
)

const maxJSONDepth = 32

var (
	// notJSON is what people add to JSON: comments, and --- between documents.
	// It matches strings too, so as to leave alone what is in them.
	notJSON = regexp.MustCompile(`(?m)("(?:[^"\\\n]|\\.)*")|(?://|#).*|^--- *$`)
	// oldBoolean is the text that parsers of YAML 1.1 do not take for text.
	oldBoolean = regexp.MustCompile(`(?i)^(y|n|yes|no|on|off)$`)
)

// parseJSON turns a series of JSON values into nodes that keep their lines,
// their order, duplicate keys and the spelling of numbers.
func parseJSON(data []byte) ([]*yaml.Node, error) {
	data = notJSON.ReplaceAll(data, []byte("$1"))
	p := &jsonParser{data: data, decoder: json.NewDecoder(bytes.NewReader(data)), line: 1}
	p.decoder.UseNumber()
	var roots []*yaml.Node
	for p.decoder.More() {
		root, err := p.value(0)
		if err != nil {
			return nil, err
		}
		roots = append(roots, root)
	}
	if _, err := p.decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, errors.New("text after the last value")
	}
	return roots, nil
}

type jsonParser struct {
	data    []byte
	decoder *json.Decoder
	// line is that of offset.
	line   int
	offset int64
}

func (p *jsonParser) value(depth int) (*yaml.Node, error) {
	token, err := p.decoder.Token()
	if err != nil {
		return nil, err
	}
	if _, isContainer := token.(json.Delim); depth == 0 && !isContainer {
		return nil, errors.New("a bare value")
	}
	end := p.decoder.InputOffset()
	p.line, p.offset = p.line+bytes.Count(p.data[p.offset:end], []byte{'\n'}), end

	node := &yaml.Node{Kind: yaml.ScalarNode, Line: p.line}
	switch token := token.(type) {
	case string:
		node.Tag, node.Style, node.Value = "!!str", yaml.DoubleQuotedStyle, token
	case json.Number:
		node.Value = token.String()
	case bool:
		node.Value = strconv.FormatBool(token)
	case nil:
		node.Tag = "!!null"
	case json.Delim:
		if node.Kind = yaml.MappingNode; token == '[' {
			node.Kind = yaml.SequenceNode
		}
		if depth >= maxJSONDepth {
			return nil, errors.New("nested too deeply")
		}
		for p.decoder.More() {
			child, err := p.value(depth + 1)
			if err != nil {
				return nil, err
			}
			node.Content = append(node.Content, child)
		}
		_, err = p.decoder.Token()
	}
	return node, err
}

// WriteJSON writes items as one indented array.
func WriteJSON[T any](w io.Writer, items []T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return trace.Wrap(encoder.Encode(append([]T{}, items...)))
}

// WriteYAML writes each item as a document, with the fields that it has in JSON.
func WriteYAML[T any](w io.Writer, items []T) error {
	if len(items) == 0 {
		return nil
	}
	encoder := yaml.NewEncoder(w)
	encoder.SetIndent(2)
	for _, item := range items {
		data, err := json.Marshal(item)
		if err != nil {
			return trace.Wrap(err)
		}
		roots, err := parseJSON(data)
		if err != nil {
			return trace.Wrap(err)
		}
		if err := encoder.Encode(unquoted(roots[0])); err != nil {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(encoder.Close())
}

// unquoted leaves it to the encoder to quote only the text that needs it.
func unquoted(node *yaml.Node) *yaml.Node {
	if !oldBoolean.MatchString(node.Value) {
		node.Style = 0
	}
	for _, child := range node.Content {
		unquoted(child)
	}
	return node
}
