package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http/httptest"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/daemon"
	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
)

const rotatingPlugin = "rotating"

// hasty is short enough to watch. calm follows it, or the rotations would never end.
var (
	hasty = types.RotationPolicy{Every: 15 * time.Second, Overlap: 5 * time.Second, AtVendor: true, RevokePasted: true}
	calm  = types.RotationPolicy{Every: 30 * 24 * time.Hour, AtVendor: true, RevokePasted: true}
)

const beforeRotation = `
Plugin %q runs on an Entra ID client secret that a person pasted. With "every: %s" and
"overlap: %s", Plugsafe is about to replace it at the vendor, and then to revoke it:
`

const afterRotation = `No person has seen the secret that it runs on now.
Its policy is "every: %[2]s" from here on. Try:
  bin/plugsafe get plugins %[1]s
  bin/plugsafe rotate %[1]s --at-vendor --overlap 5s

`

var errRotated = errors.New("the rotation is over")

// showRotation has a plugin rotate once on its schedule, and returns when ctx ends.
func showRotation(ctx context.Context, cfg daemon.Config, out io.Writer) error {
	// A tenant and a secret of its own, so that revoking that touches no plugin from the sample files.
	vendor := standin.NewEntraID(cfg.Clock).Vendor
	server := httptest.NewServer(vendor)
	defer server.Close()
	api, err := connect(cfg.Store.DataDir)
	if err != nil {
		return trace.Wrap(err)
	}
	defer api.Close()

	_, err = api.CreatePlugin(ctx, types.PluginRequest{
		Plugin: types.Plugin{
			Metadata: types.Metadata{Name: rotatingPlugin},
			Spec:     types.PluginSpec{Type: vendor.Type, Settings: vendor.Settings(server.URL), Rotation: &hasty},
		},
		Credentials: []types.PluginStaticCredentials{
			{Spec: types.PluginStaticCredentialsSpec{Credentials: vendor.Accept("demo-pasted-secret")}},
		},
	})
	if err != nil {
		return trace.Wrap(err)
	}
	_, _ = fmt.Fprintf(out, beforeRotation, rotatingPlugin, text.Days(hasty.Every), text.Days(hasty.Overlap))
	if err := printSteps(ctx, api, out); err != nil {
		return trace.Wrap(err)
	}
	if err := calmDown(ctx, api); err != nil {
		return trace.Wrap(err)
	}
	_, _ = fmt.Fprintf(out, afterRotation, rotatingPlugin, text.Days(calm.Every))
	<-ctx.Done() // The plugin needs its vendor for as long as the demo runs.
	return nil
}

func connect(dir datadir.Dir) (*client.Client, error) {
	addresses, err := dir.ReadAddresses()
	if err != nil {
		return nil, trace.Wrap(err)
	}
	identity, err := pki.ReadIdentity(dir.Identity(types.RoleProxy))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return client.New(client.Config{Addrs: []string{addresses.AuthAddr}, TLS: identity.TLSConfig()})
}

// printSteps returns at the end of the plugin's first rotation.
func printSteps(ctx context.Context, api *client.Client, out io.Writer) error {
	shown := []string{events.RotationStep, events.RotationFail, events.CredentialsRevoke, events.RotationDone}
	err := api.FollowEvents(ctx, 0, func(event types.Event) error {
		if event.Plugin != rotatingPlugin || !slices.Contains(shown, event.Type) {
			return nil
		}
		_, _ = fmt.Fprintf(out, "  %s  %s\n", event.Time.Local().Format(time.TimeOnly), events.Summary(event, 300))
		if event.Type == events.RotationDone {
			return errRotated
		}
		return nil
	})
	if errors.Is(err, errRotated) {
		return nil
	}
	return trace.Wrap(err)
}

func calmDown(ctx context.Context, api *client.Client) error {
	plugin, err := api.GetPlugin(ctx, rotatingPlugin)
	if err != nil {
		return trace.Wrap(err)
	}
	plugin.Spec.Rotation = &calm
	plugin.Metadata.Revision = "" // Whatever the manager has written since.
	_, err = api.UpdatePlugin(ctx, types.PluginRequest{Plugin: plugin})
	return trace.Wrap(err)
}

// bannerWatch passes on what the server prints, which is its banner, once it is ready.
type bannerWatch struct {
	out   io.Writer
	ready func()
}

func (w bannerWatch) Write(banner []byte) (int, error) {
	defer w.ready()
	return w.out.Write(banner)
}
