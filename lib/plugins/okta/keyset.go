package okta

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/go-jose/go-jose/v4"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// keySet calls Okta about the public keys of the app that the plugin logs in as. It
// has a session of its own, so that the tokens of a sync cannot manage apps.
type keySet struct {
	api   *plugins.API
	url   string
	inUse *types.PrivateKey
}

func openKeySet(ctx context.Context, env *plugins.Env) (*keySet, error) {
	credential, err := env.Credential(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	c := newClient(env, needs{
		scopes:   []string{"okta.apps.read", "okta.apps.manage"},
		roleHint: toRotate,
	})
	c.api.Classify = func(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
		return explainRefusal(body, c.classify(reply, body, verdict))
	}
	address := c.base + "/apps/" + url.PathEscape(credential.PrivateKey.ClientID) + "/credentials/jwks"
	return &keySet{api: c.api, url: address, inUse: credential.PrivateKey}, nil
}

// appKey is a JWK with Okta's additions.
type appKey struct {
	// ID is Okta's, and goes in paths. KeyID is ours, and goes in assertions.
	ID    string `json:"id"`
	KeyID string `json:"kid"`

	jwk jose.JSONWebKey
}

func (k *appKey) UnmarshalJSON(data []byte) error {
	_ = k.jwk.UnmarshalJSON(data) // A key that we cannot read is somebody else's, and still to be listed.
	type plain appKey
	return json.Unmarshal(data, (*plain)(k))
}

func (k appKey) mayBe(credential types.Credential) bool {
	return credential.PrivateKey != nil && keys.Owns(credential.PrivateKey.Key.Reveal(), k.jwk.Key)
}

// keyList is a bare array in Okta's schema, and wrapped in its example.
type keyList []appKey

func (l *keyList) UnmarshalJSON(data []byte) error {
	var wrapped struct {
		Set struct {
			Keys []appKey `json:"keys"`
		} `json:"jwks"`
	}
	if json.Unmarshal(data, &wrapped) != nil {
		return json.Unmarshal(data, (*[]appKey)(l))
	}
	*l = wrapped.Set.Keys
	return nil
}

func (s *keySet) read(ctx context.Context) ([]appKey, error) {
	held, _, err := plugins.Get[keyList](ctx, s.api, s.url)
	switch {
	case errors.Is(err, errNoSuchResource):
		return nil, errNoKeySet
	case err != nil:
		return nil, trace.Wrap(err)
	case held == nil, slices.ContainsFunc(held, func(key appKey) bool { return key.ID == "" }):
		return nil, s.api.Malformed()
	}
	return held, nil
}

// add returns Okta's ID for the key.
func (s *keySet) add(ctx context.Context, key types.PrivateKey) (string, error) {
	_, jwk, err := keys.Describe(key.Key.Reveal(), key.KeyID)
	if err != nil {
		return "", trace.Wrap(err)
	}
	body := map[string]string{"status": "ACTIVE"}
	if err := json.Unmarshal([]byte(jwk), &body); err != nil {
		return "", trace.Wrap(err)
	}
	added, err := plugins.Post[appKey](ctx, s.api, s.url, body)
	if err != nil {
		return "", trace.Wrap(err)
	}
	if added.ID == "" || added.KeyID != key.KeyID {
		return "", s.api.Malformed()
	}
	return added.ID, nil
}

// deactivate passes over a refusal that has no known cause. The key may be inactive
// since an earlier try, and if it is not, Okta refuses the deletion too.
func (s *keySet) deactivate(ctx context.Context, id string) error {
	err := s.expect(ctx, http.MethodPost, url.PathEscape(id)+"/lifecycle/deactivate", http.StatusOK)
	failure, ok := errors.AsType[*types.VendorError](err)
	if ok && failure.Status == http.StatusBadRequest && !errors.Is(err, errLastActiveKey) {
		return nil
	}
	return trace.Wrap(err)
}

func (s *keySet) delete(ctx context.Context, id string) error {
	return trace.Wrap(s.expect(ctx, http.MethodDelete, url.PathEscape(id), http.StatusNoContent))
}

// expect sends a request that has no body, and whose answer is its status.
func (s *keySet) expect(ctx context.Context, method, path string, status int) error {
	req, err := http.NewRequestWithContext(ctx, method, s.url+"/"+path, nil)
	if err != nil {
		return trace.Wrap(err)
	}
	reply, err := s.api.Do(req)
	if err != nil {
		return trace.Wrap(err)
	}
	defer reply.Body.Close()
	if reply.StatusCode != status {
		return s.api.Malformed()
	}
	return nil
}
