package cli

import (
	"context"
	"maps"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/services"
)

type credentialRow struct {
	types.CredentialInfo
	InUse       bool   `json:"in_use"`
	Expired     bool   `json:"expired,omitempty"`
	RetireAfter string `json:"retire_after,omitempty"`
}

func (c *getCmd) credentials(s *session, api *client.Client) error {
	infos, err := collect(services.All(func(page types.Page) ([]types.CredentialInfo, string, error) {
		return api.ListPluginStaticCredentials(s.ctx, types.CredentialQuery{Page: page, Plugin: c.Plugin, Name: c.Name})
	}))
	if err != nil {
		return trace.Wrap(err)
	}
	owner := c.Plugin
	if len(infos) == 1 {
		owner = infos[0].Plugin
	}
	plugins, err := listPlugins(s, api, owner)
	if err != nil {
		return trace.Wrap(err)
	}
	inUse := map[string]bool{}
	for _, plugin := range plugins {
		inUse[plugin.Status.Credential] = true
	}
	rows := make([]credentialRow, len(infos))
	for i, info := range infos {
		rows[i] = credentialRow{CredentialInfo: info, InUse: inUse[info.Metadata.Name]}
		rows[i].Expired = lineup.HasExpired(info.Metadata, time.Now())
		if info.RetireAfter > 0 {
			rows[i].RetireAfter = info.RetireAfter.String()
		}
	}
	return show(s, c.Format, rows, table[credentialRow]{
		header: "NAME\tPLUGIN\tKIND\tIN USE\tCREATED\tBY\tEXPIRES\tLABELS\tMADE BY PLUGSAFE",
		empty:  "There are no credentials.",
		row: func(r credentialRow) []string {
			labels, kind := maps.Clone(r.Metadata.Labels), string(r.Kind)
			delete(labels, types.PluginLabel)
			if r.Damaged {
				kind = "(damaged)"
			}
			expires := formatTime(r.Metadata.Expires)
			if r.Expired {
				expires += " (expired)"
			}
			return []string{
				r.Metadata.Name,
				r.Plugin,
				kind,
				yesIf(r.InUse),
				formatTime(r.Created),
				r.CreatedBy,
				expires,
				text.Pairs(labels),
				yesIf(r.Generated),
			}
		},
	})
}

// findCredential returns the credential called name, without its secret.
func findCredential(ctx context.Context, api *client.Client, name string) (types.CredentialInfo, error) {
	named, _, err := api.ListPluginStaticCredentials(ctx, types.CredentialQuery{Name: name})
	if err != nil {
		return types.CredentialInfo{}, trace.Wrap(err)
	}
	return named[0], nil
}
