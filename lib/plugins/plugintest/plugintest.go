// Package plugintest checks a plugin type against the contract, in one call
// from the type's own tests.
package plugintest

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"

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
	// Credential is one that Vendor accepts. If Type has a rotator for its kind, the
	// suite ends with the rules for that, and Vendor must let it rotate. After a
	// rotator whose credentials do not overlap, it no longer works.
	Credential types.Credential
	// Clock is Vendor's, if that is not the real one. Each call into the type starts
	// at its time. The suite does not advance it, so Vendor must not lag.
	Clock clockwork.Clock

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
	rotation, rotates := newRotation(cfg)
	if !rotates {
		return
	}
	for _, rule := range rotation.rules() {
		t.Run(rule.name, func(t *testing.T) {
			if err := rule.check(rotation); err != nil {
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

func (c Config) now() time.Time {
	if c.Clock == nil {
		return time.Now()
	}
	return c.Clock.Now()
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
