// Package plugintest checks a plugin type against the contract, in one call
// from the type's own tests.
package plugintest

import (
	"crypto/rand"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Config is a type and a stand-in for its vendor.
type Config struct {
	Type plugins.Type
	// Vendor serves the vendor's API. It must accept Credential and reject any
	// other. The suite plays outages and hostile replies in its place.
	Vendor http.Handler
	// Settings returns the settings for a vendor that listens at url.
	Settings func(url string) map[string]string
	// Credential is one that Vendor accepts.
	Credential types.Credential

	// Strict adds the rules for vendors and gateways that misbehave: a web page or
	// "{}" in place of a reply, a 400 for everything, dropped connections, and lists
	// that are empty, have no IDs or never end. Set it for every new type.
	Strict bool
	// StatusIsSuccess exempts from the rule on "{}" a vendor that documents no
	// more for a success than its status.
	StatusIsSuccess bool
}

// Run runs the suite as subtests of t. It dials nothing but its own loopback server.
func Run(t *testing.T, cfg Config) {
	t.Helper()
	chosen := rules
	if cfg.Strict {
		chosen = slices.Concat(rules, strictRules)
	}
	for _, rule := range chosen {
		t.Run(rule.name, func(t *testing.T) {
			if err := rule.check(cfg); err != nil {
				t.Error(err)
			}
		})
	}
}

type rule struct {
	name  string
	check func(Config) error
}

var rules = []rule{
	{"SettingsRoundTrip", settingsRoundTrip},
	{"WorksWithAGoodCredential", worksWithAGoodCredential},
	{"RejectionIsReported", rejectionIsReported},
	{"OutageIsNotARejection", outageIsNotARejection},
	{"CancellationIsHonoured", cancellationIsHonoured},
	{"EchoedSecretDoesNotLeak", echoedSecretDoesNotLeak},
}

// withCanary returns the configured credential with a secret that no vendor knows.
func (c Config) withCanary() types.Credential {
	kind, id, _ := c.Credential.Parts()
	return types.NewCredential(kind, id, types.NewSecret(rand.Text()))
}

// serve runs try against a server with the given handler.
func (c Config) serve(handler http.Handler, credential types.Credential, try func(*trial) error) error {
	server := httptest.NewServer(handler)
	defer server.Close()
	defer server.CloseClientConnections()
	t, err := newTrial(c, server.URL, credential)
	if err != nil {
		return err
	}
	defer t.transport.Close()
	return try(t)
}
