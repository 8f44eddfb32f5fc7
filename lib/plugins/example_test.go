package plugins_test

import (
	"context"
	"fmt"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// This is a whole type that keeps a vendor's hosts in the inventory.
func ExampleSync() {
	list := func(ctx context.Context, env *plugins.Env) (items []types.InventoryItem, _ error) {
		api := &plugins.API{Env: env, Vendor: "The CMDB", Auth: new(plugins.Auth)}
		hosts, _, err := plugins.Get[[]struct{ ID, Name string }](ctx, api, env.Settings["api_endpoint"]+"/hosts")
		for _, host := range hosts {
			items = append(items, types.InventoryItem{Kind: "host", ID: host.ID, Name: host.Name})
		}
		return items, err
	}
	cmdb := plugins.Type{
		PluginType: types.PluginType{
			Name:        "cmdb",
			Settings:    []types.Setting{plugins.EndpointSetting(""), plugins.SyncIntervalSetting()},
			Credentials: []types.CredentialKind{types.CredentialAPIToken, types.CredentialBasicAuth},
		},
		Check: func(ctx context.Context, env *plugins.Env) error {
			_, err := list(ctx, env)
			return err
		},
		Run: func(ctx context.Context, env *plugins.Env) error {
			fetch := func(ctx context.Context) ([]types.InventoryItem, error) { return list(ctx, env) }
			return plugins.Sync(ctx, env, fetch)
		},
	}
	fmt.Println(cmdb.CheckSettings(map[string]string{"api_endpoint": "cmdb.example.com/"}))
	// Output: map[api_endpoint:https://cmdb.example.com sync_interval:10m] <nil>
}
