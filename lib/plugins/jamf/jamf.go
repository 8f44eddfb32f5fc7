// Package jamf syncs the computers of a Jamf Pro server into the inventory, and
// rotates the password or the API client's secret with which it does that.
package jamf

import (
	"cmp"
	"context"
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
			return plugins.SyncEach(ctx, env, newClient(env).sync)
		},
		Rotators: []plugins.Rotator{clientRotator(), passwordRotator()},
	}
}

type computer struct {
	ID      string `json:"id"`
	UDID    string `json:"udid"`
	General struct {
		Name string `json:"name"`
		// Version 4 of the API has LastCheckIn in place of LastContactTime. Its
		// lastContact is something else.
		LastCheckIn      string `json:"lastCheckIn"`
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
		"last_contact": cmp.Or(c.General.LastCheckIn, c.General.LastContactTime),
	}}
}

func (c *client) sync(ctx context.Context, found *plugins.Listing) error {
	for range listings {
		whole, err := c.listOnce(ctx, found)
		if err != nil || whole {
			return trace.Wrap(err)
		}
		found.Clear()
	}
	return c.api.Failure(types.VendorUnexpected, "listed fewer computers than it counted, several times over")
}

// listOnce reports whether the list is whole. Pages are offsets, so a deletion
// during the walk shifts them and hides a computer that still exists.
func (c *client) listOnce(ctx context.Context, found *plugins.Listing) (whole bool, _ error) {
	seen := map[string]bool{}
	total := 0
	for number := 0; ; number++ {
		page, err := c.page(ctx, number, pageSize)
		if err != nil {
			return false, trace.Wrap(err)
		}
		before := len(seen)
		for _, computer := range page.Results {
			if err := found.Add(ctx, computer.item()); err != nil {
				return false, trace.Wrap(err)
			}
			seen[computer.ID] = true
		}
		switch {
		case *page.TotalCount < total:
			return false, nil
		case len(seen) >= *page.TotalCount:
			return true, nil
		case len(seen) == before:
			return false, nil
		}
		total = *page.TotalCount
	}
}
