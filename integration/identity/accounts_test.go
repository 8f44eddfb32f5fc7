// Package identity_test takes the rotators of Entra ID and Okta through whole rotations.
package identity_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/events"
)

const day = 24 * time.Hour

// account is one kind of credential at one vendor.
type account struct {
	vendor *standin.Vendor
	// enter has a person add a credential of that name.
	enter func(name string) types.Credential
	// held returns the names of what the vendor holds.
	held func() []string
	// makePath ends the path of the call that makes one.
	makePath string
	// allow grants or withdraws the right to rotate, which a refusal calls permission.
	allow      func(bool)
	permission string
	// limit caps the number of credentials, which a refusal calls full.
	limit func(int)
	full  string
}

var accounts = map[string]func(*testing.T, *testkit.World) account{
	"Entra ID secret":      entraSecrets,
	"Entra ID certificate": entraCertificates,
	"Okta key":             oktaKeys,
}

func entraSecrets(_ *testing.T, w *testkit.World) account {
	e := w.EntraID
	return account{
		vendor: e.Vendor,
		enter: func(name string) types.Credential {
			e.Hold(standin.EntraCredential{Name: name, Secret: name + "'s secret"})
			return e.Credential(name + "'s secret")
		},
		held: func() (names []string) {
			for _, held := range e.Held() {
				names = append(names, strings.TrimPrefix(held.Name, "CN="))
			}
			return names
		},
		makePath:   "/addPassword",
		allow:      func(allowed bool) { e.Update(func() { e.OwnsItself, e.KeysNeedPermission = allowed, !allowed }) },
		permission: "Application.ReadWrite.OwnedBy",
		limit:      func(most int) { e.Update(func() { e.MaxCredentials = most }) },
		full:       "no room",
	}
}

func entraCertificates(t *testing.T, w *testkit.World) account {
	e := w.EntraID
	e.Update(func() { e.OmitsKeyID = true })
	a := entraSecrets(t, w)
	a.makePath = "/addKey"
	a.enter = func(name string) types.Credential {
		credential := testkit.SharedKey(t, e.ID, name)
		e.Hold(standin.EntraCredential{Certificate: credential.PrivateKey.Certificate})
		return credential
	}
	return a
}

func oktaKeys(t *testing.T, w *testkit.World) account {
	o := w.Okta
	return account{
		vendor: o.Vendor,
		enter: func(name string) types.Credential {
			credential := testkit.SharedKey(t, o.ID, name)
			credential.PrivateKey.Certificate = ""
			_, jwk, err := keys.Describe(credential.PrivateKey.Key.Reveal(), name)
			require.NoError(t, err)
			o.Hold(jwk)
			return credential
		},
		held: func() (names []string) {
			for _, held := range o.Held() {
				names = append(names, held.KeyID)
			}
			return names
		},
		makePath:   "/jwks",
		allow:      func(allowed bool) { o.Update(func() { o.SuperAdmin = allowed }) },
		permission: "super admin",
		limit:      func(most int) { o.Update(func() { o.MaxKeys = most }) },
		full:       "all are taken",
	}
}

// scene is a server with one account at a vendor.
type scene struct {
	*testkit.World
	account
	t   *testing.T
	log *testkit.Buffer
}

func newScene(t *testing.T, open func(*testing.T, *testkit.World) account) scene {
	log := new(testkit.Buffer)
	w := testkit.New(t, testkit.LogTo(log))
	return scene{World: w, account: open(t, w), t: t, log: log}
}

func eachAccount(t *testing.T, test func(*testing.T, scene)) {
	for name, open := range accounts {
		t.Run(name, func(t *testing.T) { test(t, newScene(t, open)) })
	}
}

func (s scene) isMake(r *http.Request) bool {
	return r.Method == http.MethodPost && strings.HasSuffix(r.URL.Path, s.makePath)
}

func (s scene) request(plugin string, credential types.Credential) types.PluginRequest {
	req := s.Request(plugin, s.vendor)
	req.Credentials = append(req.Credentials, testkit.Resource("", credential))
	req.Plugin.Spec.Rotation = &types.RotationPolicy{
		Every: 30 * day, AtVendor: true, Overlap: 10 * time.Second, RevokePasted: true,
	}
	return req
}

func (s scene) start(plugin string) {
	s.t.Helper()
	_, err := s.Proxy.SteerRotation(s.t.Context(), types.RotationRequest{Plugin: plugin, Action: types.RotationStart})
	require.NoError(s.t, err)
}

func (s scene) awaitObstacle(step time.Duration, plugin, phrase string) types.PluginStatus {
	s.t.Helper()
	return s.AwaitStatus(step, plugin, func(status types.PluginStatus) bool {
		return strings.Contains(status.Rotation.Obstacle, phrase)
	})
}

// awaitDone waits until the plugin has ended so many rotations and has one credential of
// its own at the vendor, whose name it returns. It must have run throughout.
func (s scene) awaitDone(plugin string, rotations int) string {
	s.t.Helper()
	status := s.AwaitStatus(2*time.Second, plugin, func(status types.PluginStatus) bool {
		done := s.Events(types.EventQuery{Plugin: plugin, Type: events.RotationDone})
		return len(done) == rotations && status.Rotation.Step == "" && len(status.Rotation.Ours) == 1
	})
	require.Equal(s.t, []string{"running"}, s.Statuses(plugin))
	require.Equal(s.t, []string{status.Rotation.Ours[0].Credential}, s.Credentials(plugin))
	return status.Rotation.Ours[0].Name
}
