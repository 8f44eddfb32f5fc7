package okta

import "github.com/plugsafe/plugsafe/api/types"

// The kinds of item.
const (
	kindUser       = "user"
	kindGroup      = "group"
	kindMembership = "membership"
)

const deprovisioned = "DEPROVISIONED"

// record is an element of one of Okta's lists.
type record interface{ id() string }

type user struct {
	ID      string `json:"id"`
	Status  string `json:"status"`
	Profile struct {
		Login      string `json:"login"`
		Email      string `json:"email"`
		FirstName  string `json:"firstName"`
		LastName   string `json:"lastName"`
		Department string `json:"department"`
		Title      string `json:"title"`
	} `json:"profile"`
}

func (u user) id() string { return u.ID }

func (u user) item() types.InventoryItem {
	return types.InventoryItem{
		Kind: kindUser,
		ID:   u.ID,
		Name: u.Profile.Login,
		Attributes: map[string]string{
			"status":     u.Status,
			"email":      u.Profile.Email,
			"first_name": u.Profile.FirstName,
			"last_name":  u.Profile.LastName,
			"department": u.Profile.Department,
			"title":      u.Profile.Title,
		},
	}
}

type group struct {
	ID                    string `json:"id"`
	Type                  string `json:"type"`
	LastMembershipUpdated string `json:"lastMembershipUpdated"`
	Profile               struct {
		Name        string `json:"name"`
		Description string `json:"description"`
	} `json:"profile"`
}

func (g group) id() string { return g.ID }

func (g group) item(memo string) types.InventoryItem {
	return types.InventoryItem{
		Kind:       kindGroup,
		ID:         g.ID,
		Name:       g.Profile.Name,
		Attributes: map[string]string{"type": g.Type, "description": g.Profile.Description},
		Memo:       memo,
	}
}

func (g group) membership(userID, login string) types.InventoryItem {
	return types.InventoryItem{
		Kind:       kindMembership,
		ID:         g.ID + ":" + userID,
		Name:       login + " in " + g.Profile.Name,
		Attributes: map[string]string{"group": g.ID, "user": userID},
	}
}
