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
		Query:  types.PluginQuery{Page: v.page(), Search: v.query("q"), Status: types.StatusCode(v.query("status"))},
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

// overview is a plugin with its credentials, newest first.
type overview struct {
	subject
	Timeline []timelineEntry
	// CanRollBack means that there is an older match.
	CanRollBack bool
}

type timelineEntry struct {
	types.CredentialInfo
	InUse, Matches, Rejected, Expired bool
	// Unregistered is a key whose public half a person has yet to give to the vendor.
	Unregistered bool
	// RevokedOnDeletion means that deleting the record also ends the credential at the vendor.
	RevokedOnDeletion bool
}

// find returns an entry without a name if there is no such credential.
func (o overview) find(name string) timelineEntry {
	for _, entry := range o.Timeline {
		if entry.Metadata.Name == name {
			return entry
		}
	}
	return timelineEntry{}
}

func (v *visit) overview(tab string) (overview, error) {
	s, err := v.subject(tab)
	if err != nil {
		return overview{}, trace.Wrap(err)
	}
	credentials, _, err := v.API.ListPluginStaticCredentials(v.ctx, types.CredentialQuery{Plugin: s.Metadata.Name})
	page := overview{subject: s, CanRollBack: len(lineup.Matches(&s.Plugin, credentials)) > 1}
	// The manager passes over a match only when the vendor has rejected it.
	rejected := false
	for _, c := range credentials {
		name, matches := c.Metadata.Name, types.MatchLabels(c.Metadata.Labels, s.Selector())
		rejected = (rejected || name == s.Status.NewestCredential) && name != s.Status.Credential
		page.Timeline = append(page.Timeline, timelineEntry{
			CredentialInfo:    c,
			InUse:             name == s.Status.Credential,
			Matches:           matches,
			Rejected:          rejected && matches,
			Expired:           lineup.HasExpired(c.Metadata, v.Clock.Now()),
			RevokedOnDeletion: s.revokedOnDeletion(c),
		})
	}
	if key := page.Key(); key != nil {
		key.Unregistered = awaitsRegistration(&s.Plugin, key.CredentialInfo)
	}
	return page, trace.Wrap(err)
}

func (v *visit) pluginPage() error {
	page, err := v.overview("overview")
	if err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "plugin", page.Metadata.Name, page)
}

type inventoryPage struct {
	subject
	Kind  string
	Items []types.InventoryItem
	Pager pager
}

func (v *visit) inventoryPage() error {
	s, err := v.subject("inventory")
	if err != nil {
		return trace.Wrap(err)
	}
	page := inventoryPage{subject: s, Kind: v.query("kind")}
	items, next, err := v.API.ListInventory(v.ctx, types.InventoryQuery{
		Page:   v.page(),
		Plugin: s.Metadata.Name,
		Kind:   page.Kind,
	})
	if err != nil {
		return trace.Wrap(err)
	}
	page.Items, page.Pager = items, v.pager(next)
	return render(v, http.StatusOK, "inventory", "Inventory of "+s.Metadata.Name, page)
}
