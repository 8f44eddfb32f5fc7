package cli

import (
	"context"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
)

// typeRow is one kind of credential that a plugin type takes.
type typeRow struct {
	Type string               `json:"type"`
	Kind types.CredentialKind `json:"credential_kind"`
	// The rest is empty unless the kind rotates itself.
	Model      types.RotationModel `json:"rotation_model,omitempty"`
	Permission string              `json:"permission,omitempty"`
	Risk       string              `json:"risk,omitempty"`
}

func (c *getCmd) pluginTypes(s *session, api *client.Client) error {
	all, err := api.ListPluginTypes(s.ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	if c.Name != "" {
		all = slices.DeleteFunc(all, func(typ types.PluginType) bool { return typ.Name != c.Name })
		if len(all) == 0 {
			return hint.Add(trace.NotFound("the server has no plugin type %q", c.Name), "See 'plugsafe get types'.")
		}
	}
	var rows []typeRow
	for _, typ := range all {
		for _, kind := range typ.Credentials {
			method, _ := typ.RotationOf(kind) // It is empty for a kind that cannot.
			rows = append(rows, typeRow{
				Type: typ.Name, Kind: kind, Model: method.Model, Permission: method.Permission, Risk: method.Risk,
			})
		}
	}
	return show(s, c.Format, rows, table[typeRow]{
		header: "TYPE\tCREDENTIAL\tROTATES ITSELF\tWHAT THAT TAKES",
		empty:  "The server has no plugin types.",
		row: func(r typeRow) []string {
			return []string{r.Type, string(r.Kind), describeModel(r.Model), r.Permission}
		},
	})
}

func describeModel(model types.RotationModel) string {
	switch {
	case model == "":
		return "no"
	case model.Overlaps():
		return "yes, with an overlap"
	case model == types.RotationSwap:
		return "yes, with allow_swap"
	}
	return "yes, at once"
}

func joinKinds(kinds []types.CredentialKind) string {
	names := make([]string, len(kinds))
	for i, kind := range kinds {
		names[i] = string(kind)
	}
	return strings.Join(names, ",")
}

// findType returns the zero value for a type that the server does not have.
func findType(ctx context.Context, api *client.Client, name string) (types.PluginType, error) {
	all, err := api.ListPluginTypes(ctx)
	if i := slices.IndexFunc(all, func(typ types.PluginType) bool { return typ.Name == name }); i >= 0 {
		return all[i], nil
	}
	return types.PluginType{}, trace.Wrap(err)
}
