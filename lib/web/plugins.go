package web

import (
	"net/http"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
)

type pluginsPage struct {
	Plugins []types.Plugin
	Titles  map[string]string
	Query   types.PluginQuery
	Total   int64
	Counts  []statusCount
	Pager   pager
}

type statusCount struct {
	Code  types.StatusCode
	Count int64
}

func (v *visit) pluginsPage() error {
	page := pluginsPage{
		Query: types.PluginQuery{
			Page:         v.page(),
			Search:       v.query("q"),
			Status:       types.StatusCode(v.query("status")),
			TroubleFirst: true,
		},
		Titles: map[string]string{},
	}
	plugins, next, err := v.API.ListPlugins(v.ctx, page.Query)
	if err != nil {
		return trace.Wrap(err)
	}
	page.Plugins, page.Pager = plugins, v.pager(next)
	counts, err := v.API.CountPlugins(v.ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	for _, code := range types.StatusCodes() {
		if page.Total += counts[code]; counts[code] > 0 || code == page.Query.Status {
			page.Counts = append(page.Counts, statusCount{code, counts[code]})
		}
	}
	all, err := v.API.ListPluginTypes(v.ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	for _, typ := range all {
		page.Titles[typ.Name] = typ.Title
	}
	return render(v, http.StatusOK, "plugins", "Plugins", page)
}

// pluginType returns a description without credential kinds for a type that the server lacks.
func (v *visit) pluginType(name string) (types.PluginType, error) {
	all, err := v.API.ListPluginTypes(v.ctx)
	if i := slices.IndexFunc(all, func(typ types.PluginType) bool { return typ.Name == name }); i >= 0 {
		return all[i], nil
	}
	return types.PluginType{Name: name, Title: name}, trace.Wrap(err)
}

// subject is the plugin that a page is about.
type subject struct {
	types.Plugin
	Type types.PluginType
	Path string
	// Tab is the page among the plugin's own.
	Tab string
}

func (v *visit) subject(tab string) (subject, error) {
	plugin, err := v.API.GetPlugin(v.ctx, v.r.PathValue("plugin"))
	if err != nil {
		return subject{}, trace.Wrap(err)
	}
	typ, err := v.pluginType(plugin.Spec.Type)
	return subject{Plugin: plugin, Type: typ, Path: pluginPath(plugin.Metadata.Name), Tab: tab}, trace.Wrap(err)
}

// TakesCredentials is true if a static credential can be added.
func (s subject) TakesCredentials() bool { return !s.Credentials.OAuth && len(s.Type.Credentials) > 0 }

// HasInventory is false for a type that only delivers events.
func (s subject) HasInventory() bool { return lineup.HasInventory(&s.Type, s.Status) }

// Destinations are the settings that say where the credential is sent.
func (s subject) Destinations() []lineup.Destination {
	return lineup.Destinations(&s.Type, s.Spec.Settings)
}
