package gitlab

import (
	"strconv"

	"github.com/plugsafe/plugsafe/api/types"
)

// record is an element of one of a group's lists.
type record interface {
	lacksID() bool
	item() types.InventoryItem
}

// roles names the access levels. GitLab adds one now and then.
var roles = map[int]string{
	5: "minimal", 10: "guest", 15: "planner", 20: "reporter", 30: "developer", 40: "maintainer", 50: "owner",
}

type member struct {
	ID          int64  `json:"id"`
	Username    string `json:"username"`
	Name        string `json:"name"`
	State       string `json:"state"`
	AccessLevel int    `json:"access_level"`
	ExpiresAt   string `json:"expires_at"`
}

func (m member) lacksID() bool { return m.ID == 0 }

func (m member) item() types.InventoryItem {
	return types.InventoryItem{
		Kind: "member",
		ID:   strconv.FormatInt(m.ID, 10),
		Name: m.Username,
		Attributes: map[string]string{
			"display_name": m.Name,
			"state":        m.State,
			"access_level": strconv.Itoa(m.AccessLevel),
			"role":         roles[m.AccessLevel],
			"expires":      m.ExpiresAt,
		},
	}
}

type project struct {
	ID            int64  `json:"id"`
	Path          string `json:"path_with_namespace"`
	Visibility    string `json:"visibility"`
	Archived      bool   `json:"archived"`
	DefaultBranch string `json:"default_branch"`
}

func (p project) lacksID() bool { return p.ID == 0 }

func (p project) item() types.InventoryItem {
	return types.InventoryItem{
		Kind: "project",
		ID:   strconv.FormatInt(p.ID, 10),
		Name: p.Path,
		Attributes: map[string]string{
			"visibility":     p.Visibility,
			"archived":       strconv.FormatBool(p.Archived),
			"default_branch": p.DefaultBranch,
		},
	}
}
