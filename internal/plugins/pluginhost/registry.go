// Package pluginhost calls into plugin types on behalf of the auth server and
// the manager. Whatever comes back out of a type (an error, a panic, a log
// line) is scrubbed of the credential here.
package pluginhost

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/egress"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Config lists the types to run and what they run with.
type Config struct {
	Types []plugins.Type
	// OAuthApps are keyed by type name.
	OAuthApps map[string]plugins.OAuthApp
	Network   plugins.Network
	Outbound  *plugins.Outbound
	Clock     clockwork.Clock
	Log       logrus.FieldLogger
}

// Registry holds the plugin types of one server.
type Registry struct {
	types     map[string]*Type
	transport *egress.Transport
	clock     clockwork.Clock
	log       logrus.FieldLogger
}

// Type is a registered type.
type Type struct {
	plugins.Type
	// App is nil unless the server holds an OAuth app for the type.
	App *plugins.OAuthApp

	registry *Registry
}

// NewRegistry validates the types and their OAuth apps.
func NewRegistry(cfg Config) (*Registry, error) {
	transport, err := egress.New(cfg.Network, cfg.Outbound)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	r := &Registry{
		types:     map[string]*Type{},
		transport: transport,
		clock:     cfg.Clock,
		log:       cfg.Log,
	}
	for _, t := range cfg.Types {
		if err := types.CheckName("a plugin type's name", t.Name); err != nil {
			return nil, trace.Wrap(err)
		}
		if r.types[t.Name] != nil {
			return nil, trace.BadParameter("plugin type %s is registered twice", t.Name)
		}
		if t.Check == nil || t.Run == nil || len(t.Credentials) == 0 {
			return nil, trace.BadParameter(
				"plugin type %s needs Check, Run and at least one kind in Credentials", t.Name)
		}
		if err := describeRotators(&t); err != nil {
			return nil, trace.Wrap(err)
		}
		t.Title = cmp.Or(t.Title, t.Name)
		t.SuggestedName = cmp.Or(t.SuggestedName, t.Name)
		t.OAuth = false // Until there is an app for it.
		r.types[t.Name] = &Type{Type: t, registry: r}
	}
	for name, app := range cfg.OAuthApps {
		t := r.types[name]
		if t == nil || t.OAuthFlow == nil {
			return nil, trace.BadParameter(
				"there is an OAuth app for %q, which is not a plugin type with an OAuth flow", name)
		}
		if err := t.setApp(app); err != nil {
			return nil, trace.BadParameter("the OAuth app for %s: %v", name, err)
		}
	}
	return r, nil
}

func (t *Type) setApp(app plugins.OAuthApp) (err error) {
	if app.ClientID == "" || app.ClientSecret.IsZero() {
		return trace.BadParameter("a client ID and a client secret are required")
	}
	destination := types.PluginType{Name: t.Name}
	for _, setting := range t.Settings {
		if setting.Destination {
			destination.Settings = append(destination.Settings, setting)
		}
	}
	if app.Settings, err = destination.CheckSettings(app.Settings); err != nil {
		return trace.Wrap(err)
	}
	t.App = &app
	t.OAuth = true
	return nil
}

// Close ends the idle connections to vendors.
func (r *Registry) Close() { r.transport.Close() }

// Get returns the type called name.
func (r *Registry) Get(name string) (*Type, error) {
	if t := r.types[name]; t != nil {
		return t, nil
	}
	return nil, types.BadField("spec.type", "is not a type that this server runs; it has: %s",
		strings.Join(slices.Sorted(maps.Keys(r.types)), ", "))
}

// Describe lists the types in order of name.
func (r *Registry) Describe() []types.PluginType {
	var all []types.PluginType
	for _, name := range slices.Sorted(maps.Keys(r.types)) {
		all = append(all, r.types[name].PluginType)
	}
	return all
}

// Admit refuses valid settings that are wrong together, or whose destination the
// server may not reach.
func (t *Type) Admit(settings map[string]string) error {
	if t.Validate != nil {
		if err := t.Validate(settings); err != nil {
			return trace.Wrap(err)
		}
	}
	for _, setting := range t.Settings {
		if !setting.Destination {
			continue
		}
		address, err := url.Parse(settings[setting.Name])
		isAddress := err == nil && address.Host != ""
		if !isAddress {
			continue
		}
		if why := t.registry.transport.Refusal(address); why != "" {
			return types.BadField("spec.settings."+setting.Name, "%s", why)
		}
	}
	return nil
}
