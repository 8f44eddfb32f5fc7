package testkit

import (
	"context"
	"errors"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/egress"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// DirectEnv serves vendor, for a test that calls a type's functions with no server between.
func DirectEnv(
	t testing.TB, typ plugins.Type, vendor *standin.Vendor, clock clockwork.Clock, credential types.Credential,
) *plugins.Env {
	t.Helper()
	server := httptest.NewServer(vendor)
	t.Cleanup(server.Close)
	transport := egress.Loopback()
	t.Cleanup(transport.Close)
	settings, err := typ.CheckSettings(vendor.Settings(server.URL))
	require.NoError(t, err)
	return &plugins.Env{
		Settings:   settings,
		Clock:      clock,
		HTTP:       transport.Client(egress.Origins(&typ.PluginType, settings)),
		Credential: func(context.Context) (types.Credential, error) { return credential, nil },
	}
}

// RequireFailure wants a vendor's error with that reason, and each phrase in its message or hint.
func RequireFailure(t testing.TB, err error, reason types.VendorReason, phrases ...string) types.VendorError {
	t.Helper()
	failure, ok := errors.AsType[*types.VendorError](err)
	require.True(t, ok, "want a vendor's error, got %v", err)
	require.Equal(t, reason, failure.Reason, failure.Message)
	for _, phrase := range phrases {
		require.Contains(t, failure.Message+" "+failure.Hint, phrase)
	}
	return *failure
}

// sharedPairs has a keys.Pair for each name, as RSA keys are slow to make.
var sharedPairs sync.Map

// SharedKey returns an RSA key whose ID is name, with a certificate of that name
// that lasts a year. A name gives the same key in each test.
func SharedKey(t testing.TB, clientID, name string) types.Credential {
	t.Helper()
	stored, ok := sharedPairs.Load(name)
	if !ok {
		made, err := keys.Generate(name, time.Now(), time.Now().AddDate(1, 0, 0))
		require.NoError(t, err)
		stored, _ = sharedPairs.LoadOrStore(name, made)
	}
	pair := stored.(keys.Pair)
	return types.Credential{PrivateKey: &types.PrivateKey{
		ClientID:    clientID,
		Key:         types.NewSecret(pair.Key),
		Certificate: pair.Certificate,
		KeyID:       name,
	}}
}
