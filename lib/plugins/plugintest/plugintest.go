// Package plugintest checks a plugin type against the contract, in one call
// from the type's own tests.
package plugintest

import (
	"crypto/rand"
	"net/http"
	"net/http/httptest"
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
}

// Run runs the suite as subtests of t. It dials nothing but its own loopback server.
func Run(t *testing.T, cfg Config) {
	t.Helper()
	for _, rule := range rules {
		t.Run(rule.name, func(t *testing.T) {
			if err := rule.check(cfg); err != nil {
				t.Error(err)
			}
		})
	}
}

var rules = []struct {
	name  string
	check func(Config) error
}{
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
