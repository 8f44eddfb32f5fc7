package manager

import (
	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
)

// Config holds a manager's dependencies. Backend and Types are required.
type Config struct {
	// Backend holds the plugins, and elects the manager that runs them. It is what
	// local.Open returns.
	Backend services.Election
	// Types are the plugin types to run: the same that Backend was opened with.
	// A stored plugin of another type gets the status error, so an empty list
	// runs nothing.
	Types []plugins.Type
	// OAuthApps refresh the tokens of plugins that are connected by OAuth, by type name.
	OAuthApps map[string]plugins.OAuthApp
	// Network says which addresses plugins may reach.
	Network plugins.Network
	// Outbound, if set, gives a proxy, further CAs or a list of hosts.
	Outbound *plugins.Outbound
	// OnInventoryChange is called after each committed batch of a sync, which waits
	// for it. It is called concurrently for different plugins.
	OnInventoryChange func(types.InventoryChange)

	Clock clockwork.Clock
	Log   logrus.FieldLogger
}

// CheckAndSetDefaults validates the configuration.
func (c *Config) CheckAndSetDefaults() error {
	if c.Backend == nil {
		return trace.BadParameter("manager.Config needs Backend")
	}
	if c.Types == nil {
		return trace.BadParameter("manager.Config needs Types")
	}
	if c.Clock == nil {
		c.Clock = clockwork.NewRealClock()
	}
	if c.Log == nil {
		c.Log = logrus.New()
	}
	return nil
}
