package standing

import (
	"cmp"
	"context"
	"io"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/sheet"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/services"
)

// API is the auth server, as far as a survey needs it.
type API interface {
	services.Plugins
	services.PluginStaticCredentials
}

// Survey returns the credentials of all plugins that the caller sees, the most urgent first.
func Survey(ctx context.Context, api API, now time.Time) ([]Credential, error) {
	byPlugin := map[string][]types.CredentialInfo{}
	for info, err := range services.All(func(page types.Page) ([]types.CredentialInfo, string, error) {
		return api.ListPluginStaticCredentials(ctx, types.CredentialQuery{Page: page})
	}) {
		if err != nil {
			return nil, trace.Wrap(err)
		}
		byPlugin[info.Plugin] = append(byPlugin[info.Plugin], info)
	}

	var all []Credential
	for plugin, err := range services.All(func(page types.Page) ([]types.Plugin, string, error) {
		return api.ListPlugins(ctx, types.PluginQuery{Page: page})
	}) {
		if err != nil {
			return nil, trace.Wrap(err)
		}
		its := byPlugin[plugin.Metadata.Name]
		slices.SortFunc(its, func(a, b types.CredentialInfo) int { return cmp.Compare(b.Sequence, a.Sequence) })
		all = append(all, Of(&plugin, its, now)...)
	}
	SortByUrgency(all)
	return all, nil
}

// Search leaves those whose name, plugin or plugin type holds part, in any case.
func Search(all []Credential, part string) []Credential {
	return slices.DeleteFunc(all, func(c Credential) bool {
		names := []string{c.Metadata.Name, c.Plugin, c.PluginType}
		return !slices.ContainsFunc(names, func(name string) bool { return text.HasPart(name, part) })
	})
}

// OwnLabels lists the labels but the one that ties the credential to its plugin.
func (c Credential) OwnLabels() string {
	labels := maps.Clone(c.Metadata.Labels)
	delete(labels, types.PluginLabel)
	return text.Pairs(labels)
}

// WriteCSV writes a row for each credential. It holds no secret, username or client ID.
func WriteCSV(out io.Writer, all []Credential, now time.Time) error {
	age := func(c Credential) string {
		if c.Created.IsZero() {
			return ""
		}
		return strconv.Itoa(int(max(now.Sub(c.Created), 0) / (24 * time.Hour)))
	}
	return sheet.WriteAll(out, []sheet.Column[Credential]{
		{Name: "credential", Cell: func(c Credential) string { return c.Metadata.Name }},
		{Name: "plugin", Cell: func(c Credential) string { return c.Plugin }},
		{Name: "plugin_type", Cell: func(c Credential) string { return c.PluginType }},
		{Name: "kind", Cell: func(c Credential) string { return string(c.Kind) }},
		{Name: "state", Cell: func(c Credential) string { return string(c.State) }},
		{Name: "concern", Cell: func(c Credential) string { return c.Concern }},
		{Name: "created", Cell: func(c Credential) string { return sheet.Time(c.Created) }},
		{Name: "created_by", Cell: func(c Credential) string { return c.CreatedBy }},
		{Name: "made_by_plugsafe", Cell: func(c Credential) string { return strconv.FormatBool(c.Generated) }},
		{Name: "age_days", Cell: age},
		{Name: "expires", Cell: func(c Credential) string { return sheet.Time(c.Metadata.Expires) }},
		{Name: "next_rotation", Cell: func(c Credential) string { return sheet.Time(c.NextRotation) }},
		{Name: "rotates_itself", Cell: func(c Credential) string { return strconv.FormatBool(c.Automatic) }},
		{Name: "retires", Cell: func(c Credential) string { return sheet.Time(c.RetireAt) }},
		{Name: "description", Cell: func(c Credential) string { return c.Metadata.Description }},
		{Name: "labels", Cell: Credential.OwnLabels},
	}, all)
}
