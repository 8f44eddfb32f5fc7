package googleworkspace

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/plugsafe/plugsafe/api/types"
)

// page is one of a list of Rs, which are in the field named for them.
type page[R record] struct {
	Kind      string `json:"kind"`
	NextToken string `json:"nextPageToken"`
	Users     []R    `json:"users"`
	Groups    []R    `json:"groups"`
	Members   []R    `json:"members"`
}

func (p page[R]) records() []R { return slices.Concat(p.Users, p.Groups, p.Members) }

type record interface {
	lacksID() bool
	// listKind is the kind of a page of such records.
	listKind() string
}

type user struct {
	ID    string `json:"id"`
	Email string `json:"primaryEmail"`
	Name  struct {
		Full string `json:"fullName"`
	} `json:"name"`
	Suspended bool   `json:"suspended"`
	Archived  bool   `json:"archived"`
	IsAdmin   bool   `json:"isAdmin"`
	OrgUnit   string `json:"orgUnitPath"`
}

func (u user) lacksID() bool  { return u.ID == "" }
func (user) listKind() string { return "admin#directory#users" }

func (u user) item() types.InventoryItem {
	return types.InventoryItem{
		Kind: "user",
		ID:   u.ID,
		Name: u.Email,
		Attributes: map[string]string{
			"display_name": u.Name.Full,
			"suspended":    strconv.FormatBool(u.Suspended),
			"archived":     strconv.FormatBool(u.Archived),
			"super_admin":  strconv.FormatBool(u.IsAdmin),
			"org_unit":     u.OrgUnit,
		},
	}
}

type group struct {
	ID          string `json:"id"`
	Email       string `json:"email"`
	Name        string `json:"name"`
	Description string `json:"description"`
}

func (g group) lacksID() bool  { return g.ID == "" }
func (group) listKind() string { return "admin#directory#groups" }

func (g group) item() types.InventoryItem {
	return types.InventoryItem{
		Kind:       "group",
		ID:         g.ID,
		Name:       g.Email,
		Attributes: map[string]string{"display_name": g.Name, "description": g.Description},
	}
}

// member is a user, another group, or everyone in the Workspace, who has no address.
type member struct {
	ID    string `json:"id"`
	Email string `json:"email"`
	Type  string `json:"type"`
	Role  string `json:"role"`
}

func (m member) lacksID() bool  { return m.ID == "" && m.Email == "" }
func (member) listKind() string { return "admin#directory#members" }

func (m member) item(in group) types.InventoryItem {
	id := cmp.Or(m.ID, m.Email)
	return types.InventoryItem{
		Kind:       "membership",
		ID:         in.ID + ":" + id,
		Name:       cmp.Or(m.Email, id) + " in " + in.Email,
		Attributes: map[string]string{"group": in.ID, "member": id, "type": m.Type, "role": m.Role},
	}
}
