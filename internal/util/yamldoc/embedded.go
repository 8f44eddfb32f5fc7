package yamldoc

import (
	"encoding/json"

	"go.yaml.in/yaml/v3"

	"github.com/plugsafe/plugsafe/api/types"
)

// SecretFile is [Node.Secret] for the contents of a file. A JSON file that was pasted
// without quotes has become a mapping, and is turned back, with each scalar as a string.
func (n Node) SecretFile() (types.Secret, error) {
	if n.raw.Kind != yaml.MappingNode {
		return n.Secret()
	}
	encoded, err := n.asJSON(0)
	if err != nil { // It would name the fields, which may be parts of the secret.
		return types.Secret{}, n.Errorf("must be a file's contents, as text or as a plain JSON object")
	}
	return types.NewSecret(string(encoded)), nil
}

func (n Node) asJSON(depth int) (json.RawMessage, error) {
	if depth > maxJSONDepth || n.file.budget < 0 { // An alias can refer to what holds it.
		return nil, n.Errorf("is nested too deeply")
	}
	switch n.raw.Kind {
	case yaml.MappingNode:
		members := map[string]json.RawMessage{}
		err := n.Each(func(key string, value Node) (err error) {
			members[key], err = value.asJSON(depth + 1)
			return err
		})
		if err != nil {
			return nil, err
		}
		return json.Marshal(members)
	case yaml.SequenceNode:
		items := make([]json.RawMessage, len(n.raw.Content))
		for i, item := range n.raw.Content {
			var err error
			if items[i], err = n.file.node(item, n.path, item.Line).asJSON(depth + 1); err != nil {
				return nil, err
			}
		}
		return json.Marshal(items)
	}
	value, err := n.Text()
	if err != nil {
		return nil, err
	}
	return json.Marshal(value)
}
