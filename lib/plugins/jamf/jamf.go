// Package jamf syncs the computers of a Jamf Pro server into the inventory.
package jamf

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	pageSize = 500
	// listings is how often a sync starts over when computers vanish under it.
	listings = 3
)

// Type returns the plugin type "jamf".
func Type() plugins.Type {
	endpoint := plugins.EndpointSetting("")
	endpoint.Title = "Jamf Pro URL"
	endpoint.Help = "Your server's address."
	endpoint.Example = "https://acme.jamfcloud.com"
	return plugins.Type{
		PluginType: types.PluginType{
			Name: "jamf", Title: "Jamf Pro", Summary: "Syncs the computer inventory.",
			Settings: []types.Setting{endpoint, plugins.SyncIntervalSetting()},
			Credentials: []types.CredentialKind{
				types.CredentialOAuthClientSecret,
				types.CredentialBasicAuth,
			},
			CredentialHelp: "Create an API client under Settings › API roles and clients, " +
				"or a user. Either needs the Read Computers privilege.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error {
			_, err := newClient(env).page(ctx, 0, 1)
			return trace.Wrap(err)
		},
		Run: func(ctx context.Context, env *plugins.Env) error {
			return plugins.Sync(ctx, env, newClient(env).inventory)
		},
	}
}

type computer struct {
	ID      string `json:"id"`
	UDID    string `json:"udid"`
	General struct {
		Name string `json:"name"`
		// Version 4 of the API has LastContact in place of LastContactTime.
		LastContact      string `json:"lastContact"`
		LastContactTime  string `json:"lastContactTime"`
		RemoteManagement struct {
			Managed bool `json:"managed"`
		} `json:"remoteManagement"`
	} `json:"general"`
	Hardware struct {
		SerialNumber string `json:"serialNumber"`
		Model        string `json:"model"`
	} `json:"hardware"`
	OperatingSystem struct {
		Name    string `json:"name"`
		Version string `json:"version"`
	} `json:"operatingSystem"`
	UserAndLocation struct {
		Username string `json:"username"`
		Email    string `json:"email"`
	} `json:"userAndLocation"`
}

func (c computer) item() types.InventoryItem {
	return types.InventoryItem{Kind: "computer", ID: c.ID, Name: c.General.Name, Attributes: map[string]string{
		"udid": c.UDID, "serial_number": c.Hardware.SerialNumber, "model": c.Hardware.Model,
		"os": c.OperatingSystem.Name, "os_version": c.OperatingSystem.Version,
		"username": c.UserAndLocation.Username, "email": c.UserAndLocation.Email,
		"managed":      strconv.FormatBool(c.General.RemoteManagement.Managed),
		"last_contact": cmp.Or(c.General.LastContact, c.General.LastContactTime),
	}}
}

func (c *client) inventory(ctx context.Context) ([]types.InventoryItem, error) {
	for range listings {
		if items, whole, err := c.listOnce(ctx); err != nil || whole {
			return items, trace.Wrap(err)
		}
	}
	return nil, c.api.Failure(types.VendorUnexpected, "listed fewer computers than it counted, several times over")
}

// listOnce reports whether the list is whole. Pages are offsets, so a deletion
// during the walk shifts them and hides a computer that still exists.
func (c *client) listOnce(ctx context.Context) (_ []types.InventoryItem, whole bool, _ error) {
	items, total := map[string]types.InventoryItem{}, 0
	for number := 0; ; number++ {
		page, err := c.page(ctx, number, pageSize)
		if err != nil {
			return nil, false, trace.Wrap(err)
		}
		before := len(items)
		for _, found := range page.Results {
			items[found.ID] = found.item()
		}
		switch {
		case *page.TotalCount < total:
			return nil, false, nil
		case len(items) >= *page.TotalCount:
			return slices.Collect(maps.Values(items)), true, nil
		case len(items) == before:
			return nil, false, nil
		}
		total = *page.TotalCount
	}
}
