package listing

import (
	"encoding/json"
	"maps"
	"net/url"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
)

// Entry is an item as it is stored. Key lies within its plugin's directory.
type Entry struct{ Key, Record string }

type record struct {
	Name       string            `json:"name"`
	Attributes map[string]string `json:"attributes,omitempty"`
	Memo       string            `json:"memo,omitempty"`
}

// Encode leaves out empty attributes.
func Encode(item types.InventoryItem) Entry {
	attributes := maps.Clone(item.Attributes)
	maps.DeleteFunc(attributes, func(_, value string) bool { return value == "" })
	encoded, _ := json.Marshal(record{Name: item.Name, Attributes: attributes, Memo: item.Memo}) // Text cannot fail.
	return Entry{Key: KindPrefix(item.Kind) + keyPart(item.ID), Record: string(encoded)}
}

// Item has nothing but a kind and an ID if the record is damaged.
func (e Entry) Item() types.InventoryItem {
	var decoded record
	if json.Unmarshal([]byte(e.Record), &decoded) != nil {
		decoded = record{}
	}
	_, escapedID, _ := strings.Cut(e.Key, "/")
	id, _ := url.PathUnescape(escapedID)
	return types.InventoryItem{
		Kind:       e.Kind(),
		ID:         id,
		Name:       decoded.Name,
		Attributes: decoded.Attributes,
		Memo:       decoded.Memo,
	}
}

// Kind is the item's, and needs no more than the key.
func (e Entry) Kind() string {
	escaped, _, _ := strings.Cut(e.Key, "/")
	kind, _ := url.PathUnescape(escaped)
	return kind
}

// Bytes is what the entry counts for in the budget.
func (e Entry) Bytes() int { return len(e.Key) + len(e.Record) }

// KindPrefix starts the keys of all items of one kind.
func KindPrefix(kind string) string { return keyPart(kind) + "/" }

func keyPart(text string) string { return url.PathEscape(strings.ToValidUTF8(text, "\ufffd")) }
