package yamldoc

import (
	"github.com/gravitational/trace"
	"go.yaml.in/yaml/v3"
)

// maxMergeDepth stops a mapping that merges itself.
const maxMergeDepth = 16

type entry struct{ key, value *yaml.Node }

// entries returns those of a mapping, and then those that it takes over with "<<" and
// does not have itself. Of several that are merged, the first counts.
func (n Node) entries(depth int) ([]entry, error) {
	var own []entry
	var sources []*yaml.Node
	for i := 0; i+1 < len(n.raw.Content); i += 2 {
		key, value := n.raw.Content[i], n.raw.Content[i+1]
		switch {
		case key.Tag != "!!merge":
			own = append(own, entry{key: key, value: value})
		case value.Kind == yaml.SequenceNode:
			sources = append(sources, value.Content...)
		default:
			sources = append(sources, value)
		}
	}
	if len(sources) == 0 {
		return own, nil
	}

	has := map[string]bool{}
	for _, e := range own {
		has[e.key.Value] = true
	}
	for _, raw := range sources {
		merged, err := n.mergedFrom(raw, depth)
		if err != nil {
			return own, err
		}
		for _, e := range merged {
			if !has[e.key.Value] {
				own = append(own, e)
			}
		}
		for _, e := range merged { // Only now, so that a key that it has twice is still refused.
			has[e.key.Value] = true
		}
	}
	return own, nil
}

func (n Node) mergedFrom(raw *yaml.Node, depth int) ([]entry, error) {
	source := n.file.node(raw, n.path, raw.Line)
	n.file.budget -= len(source.raw.Content)
	switch {
	case depth > maxMergeDepth || n.file.budget < 0:
		return nil, source.Locate(trace.LimitExceeded("a << merges too much, or merges itself"))
	case source.raw.Kind != yaml.MappingNode:
		return nil, source.Locate(trace.BadParameter("<< must be followed by an alias of some fields, like *common"))
	}
	return source.entries(depth + 1)
}

// isForReuse holds for a set of fields with an anchor, as in "common: &common". At the top
// of a document, one may have any name.
func (n Node) isForReuse() bool { return n.raw.Kind == yaml.MappingNode && n.raw.Anchor != "" }

// isOnlyForReuse holds for a document that has nothing else, and shares its anchors with later ones.
func (n Node) isOnlyForReuse() bool {
	if n.raw.Kind != yaml.MappingNode || len(n.raw.Content) == 0 {
		return false
	}
	for i := 1; i < len(n.raw.Content); i += 2 {
		if !(Node{raw: n.raw.Content[i]}).isForReuse() {
			return false
		}
	}
	return true
}
