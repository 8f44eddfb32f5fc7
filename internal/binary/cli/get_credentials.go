package cli

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/plugins/slips"
	"github.com/plugsafe/plugsafe/internal/plugins/standing"
)

type credentialRow struct {
	types.CredentialInfo
	InUse        bool           `json:"in_use"`
	Expired      bool           `json:"expired,omitempty"`
	RetireAfter  string         `json:"retire_after,omitempty"`
	State        standing.State `json:"state"`
	Concern      string         `json:"concern,omitempty"`
	NextRotation time.Time      `json:"next_rotation,omitzero"`
	RetireAt     time.Time      `json:"retire_at,omitzero"`
}

func (c *getCmd) credentials(s *session, api *client.Client) error {
	now := time.Now()
	all, err := c.findCredentials(s.ctx, api, now)
	if err != nil {
		return trace.Wrap(err)
	}
	all = standing.Search(all, c.Search)
	switch c.Format {
	case "csv":
		return trace.Wrap(standing.WriteCSV(s.out, all, now))
	case "text":
		return show(s, c.Format, all, credentialTable(all))
	}
	if c.Plugin == "" { // Programs get them by name, which does not change from day to day.
		slices.SortFunc(all, func(a, b standing.Credential) int {
			return strings.Compare(a.Metadata.Name, b.Metadata.Name)
		})
	}
	rows := make([]credentialRow, len(all))
	for i, credential := range all {
		rows[i] = rowOf(credential)
	}
	return show(s, c.Format, rows, table[credentialRow]{})
}

// findCredentials returns those of one plugin newest first, and all others the most urgent first.
func (c *getCmd) findCredentials(
	ctx context.Context, api *client.Client, now time.Time,
) ([]standing.Credential, error) {
	if c.Plugin == "" && c.Name == "" {
		return standing.Survey(ctx, api, now)
	}
	owner := c.Plugin
	if c.Name != "" {
		named, _, err := api.ListPluginStaticCredentials(ctx, types.CredentialQuery{Plugin: c.Plugin, Name: c.Name})
		if trace.IsNotFound(err) && slips.NearestPlugin(ctx, api, c.Name) == c.Name {
			return nil, hint.Add(err, "For the credentials of that plugin, use --plugin %s.", c.Name)
		}
		if err != nil {
			return nil, trace.Wrap(err)
		}
		owner = named[0].Plugin
	}
	infos, _, err := api.ListPluginStaticCredentials(ctx, types.CredentialQuery{Plugin: owner})
	if err != nil {
		return nil, trace.Wrap(err)
	}
	plugin, err := api.GetPlugin(ctx, owner)
	isAnother := func(other standing.Credential) bool { return c.Name != "" && c.Name != other.Metadata.Name }
	return slices.DeleteFunc(standing.Of(&plugin, infos, now), isAnother), trace.Wrap(err)
}

func rowOf(c standing.Credential) credentialRow {
	row := credentialRow{
		CredentialInfo: c.CredentialInfo,
		InUse:          c.IsInUse,
		Expired:        c.HasExpired,
		State:          c.State,
		Concern:        c.Concern,
		NextRotation:   c.NextRotation,
		RetireAt:       c.RetireAt,
	}
	if c.RetireAfter > 0 {
		row.RetireAfter = c.RetireAfter.String()
	}
	return row
}

func credentialTable(all []standing.Credential) table[standing.Credential] {
	t := table[standing.Credential]{
		header: "NAME\tPLUGIN\tKIND\tIN USE\tCREATED\tBY\tEXPIRES\tLABELS\tSTATE",
		empty:  "There are no credentials.",
		row: func(c standing.Credential) []string {
			kind := string(c.Kind)
			if c.Damaged {
				kind = "(damaged)"
			}
			expires := formatTime(c.Metadata.Expires)
			if c.HasExpired {
				expires += " (expired)"
			}
			return []string{
				c.Metadata.Name, c.Plugin, kind, yesIf(c.IsInUse), formatTime(c.Created), c.CreatedBy,
				expires, c.OwnLabels(), c.State.Title(),
			}
		},
	}
	t = t.withColumn(all, "NEXT ROTATION", func(c standing.Credential) string { return formatTime(c.NextRotation) })
	t = t.withColumn(all, "RETIRES", func(c standing.Credential) string { return formatTime(c.RetireAt) })
	t = t.withColumn(all, "MADE BY PLUGSAFE", func(c standing.Credential) string { return yesIf(c.Generated) })
	return t.withColumn(all, "ATTENTION", func(c standing.Credential) string { return c.Concern })
}

// findCredential returns the credential called name, without its secret.
func findCredential(ctx context.Context, api *client.Client, name string) (types.CredentialInfo, error) {
	named, _, err := api.ListPluginStaticCredentials(ctx, types.CredentialQuery{Name: name})
	if err != nil {
		return types.CredentialInfo{}, trace.Wrap(err)
	}
	return named[0], nil
}
