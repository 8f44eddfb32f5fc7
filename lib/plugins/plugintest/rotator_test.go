package plugintest

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

type token struct{ ID, Name, Secret string }

// tokenVendor holds tokens that can make and revoke each other, in any model.
type tokenVendor struct {
	mu       sync.Mutex
	overlaps bool
	tokens   []token
}

func (v *tokenVendor) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	v.mu.Lock()
	defer v.mu.Unlock()
	isCaller := func(t token) bool { return r.Header.Get("Authorization") == "Bearer "+t.Secret }
	named := slices.IndexFunc(v.tokens, func(t token) bool { return r.URL.Path == "/"+t.ID })
	switch {
	case !slices.ContainsFunc(v.tokens, isCaller):
		w.WriteHeader(http.StatusUnauthorized)
	case r.Method == http.MethodGet:
		_ = json.NewEncoder(w).Encode(v.tokens)
	case r.Method == http.MethodPost:
		made := token{ID: rand.Text(), Secret: rand.Text()}
		_ = json.NewDecoder(r.Body).Decode(&made)
		if !v.overlaps {
			v.tokens = nil
		}
		v.tokens = append(v.tokens, made)
		_ = json.NewEncoder(w).Encode(made)
	case named < 0:
		w.WriteHeader(http.StatusNotFound)
	default:
		v.tokens = slices.Delete(v.tokens, named, named+1)
	}
}

// tokenAPI logs in with a session, which the API would renew after a 401. A line of
// a key stands in for a signature.
func tokenAPI(env *plugins.Env) (_ *plugins.API, url string) {
	login := func(_ context.Context, _ *plugins.API, c types.Credential) (plugins.Session, error) {
		return plugins.Session{Token: types.NewSecret(telltale(c))}, nil
	}
	logins := map[types.CredentialKind]plugins.LoginFunc{
		types.CredentialAPIToken: login, types.CredentialPrivateKey: login,
	}
	return &plugins.API{Env: env, Vendor: "Vendor", Auth: &plugins.Auth{Login: logins}}, env.Settings["api_endpoint"]
}

func makeToken(ctx context.Context, env *plugins.Env, order plugins.Order) (plugins.Made, error) {
	api, url := tokenAPI(env)
	request := map[string]string{"name": order.Name}
	if chosen := telltale(order.Credential); chosen != "" {
		request["secret"] = chosen
	}
	made, err := plugins.Post[token](ctx, api, url, request)
	switch {
	case err != nil:
		return plugins.Made{}, err
	case made.ID == "":
		return plugins.Made{}, api.Malformed()
	case request["secret"] != "":
		return plugins.Made{}, nil
	}
	return plugins.Made{ID: made.ID, Credential: types.Credential{APIToken: types.NewSecret(made.Secret)}}, nil
}

func listTokens(ctx context.Context, env *plugins.Env) (listed []plugins.Listed, _ error) {
	api, url := tokenAPI(env)
	tokens, _, err := plugins.Get[[]token](ctx, api, url)
	for _, t := range tokens {
		listed = append(listed, plugins.Listed{ID: t.ID, Name: t.Name})
	}
	return listed, err
}

func revokeToken(ctx context.Context, env *plugins.Env, id string) error {
	api, url := tokenAPI(env)
	return plugins.Delete(ctx, api, url+"/"+id)
}

func rotating(model types.RotationModel, first types.Credential) Config {
	check := func(ctx context.Context, env *plugins.Env) error {
		_, err := listTokens(ctx, env)
		return err
	}
	cfg := config(check)
	cfg.Credential = first
	cfg.Type.Run = check
	cfg.Type.Credentials = []types.CredentialKind{first.Kind()}
	cfg.Type.Rotators = []plugins.Rotator{{
		RotationMethod: types.RotationMethod{Kind: first.Kind(), Model: model, Permission: "None.", Risk: "None."},
		Make:           makeToken, List: listTokens, Revoke: revokeToken,
	}}
	cfg.Vendor = &tokenVendor{
		overlaps: model.Overlaps(),
		tokens:   []token{{ID: "first", Secret: telltale(first)}, {ID: "theirs", Secret: "theirs"}},
	}
	return cfg
}

var firstToken = types.Credential{APIToken: types.NewSecret("good")}

func TestASoundRotatorPassesInEachModel(t *testing.T) {
	for _, model := range []types.RotationModel{types.RotationMint, types.RotationSet, types.RotationSwap} {
		t.Run(string(model), func(t *testing.T) { Run(t, rotating(model, firstToken)) })
	}
}

func TestASoundRotatorOfKeysPassesAndLeavesTheVendorAsItWas(t *testing.T) {
	now := Config{}.now()
	pair, err := keys.Generate("first", now, now.AddDate(1, 0, 0))
	require.NoError(t, err)
	key := types.PrivateKey{ClientID: "app", Key: types.NewSecret(pair.Key), Certificate: pair.Certificate}
	cfg := rotating(types.RotationRegister, types.Credential{PrivateKey: &key})
	vendor := cfg.Vendor.(*tokenVendor)
	before := slices.Clone(vendor.tokens)

	Run(t, cfg)
	require.Equal(t, before, vendor.tokens)

	wrong, err := cfg.withCanary()
	require.NoError(t, err)
	certificate, err := keys.Certificate(wrong.PrivateKey.Certificate)
	require.NoError(t, err)
	require.True(t, keys.Owns(wrong.PrivateKey.Key.Reveal(), certificate.PublicKey))
}
