//go:build linux

package jupyterhub_test

import (
	"bytes"
	"encoding/json"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
)

// token is the hub's account of one. Only the reply that makes it has the secret.
type token struct {
	ID, Note string
	Scopes   []string
	Secret   string `json:"token"`
	Expires  string `json:"expires_at"`
}

func (h *hub) send(t *testing.T, secret, method, path string, body []byte) (*http.Response, error) {
	req, err := http.NewRequestWithContext(t.Context(), method, h.url+"/hub/api"+path, bytes.NewReader(body))
	require.NoError(t, err)
	req.Header.Set("Authorization", "token "+secret)
	return http.DefaultClient.Do(req)
}

// status is that of a login with the secret, or 0 without a reply.
func (h *hub) status(t *testing.T, secret string) int {
	reply, err := h.send(t, secret, http.MethodGet, "/user", nil)
	if err != nil {
		return 0
	}
	defer reply.Body.Close()
	return reply.StatusCode
}

func asAdmin[Reply, Body any](t *testing.T, h *hub, method, path string, body Body) (decoded Reply) {
	encoded, err := json.Marshal(body)
	require.NoError(t, err)
	reply, err := h.send(t, h.adminToken, method, path, encoded)
	require.NoError(t, err)
	defer reply.Body.Close()
	require.Less(t, reply.StatusCode, 300, "%s %s", method, path)
	require.NoError(t, json.NewDecoder(reply.Body).Decode(&decoded))
	return decoded
}

// addReader makes a user who may read all users, and returns a token that can do that and rotate.
func (h *hub) addReader(t *testing.T, user string) token {
	asAdmin[struct{}](t, h, http.MethodPost, "/users/"+user, struct{}{})
	asAdmin[struct{}](t, h, http.MethodPost, "/groups/readers/users", map[string][]string{"users": {user}})
	return h.addToken(t, user, "pasted", "list:users", "read:users", "tokens!user="+user)
}

func (h *hub) addToken(t *testing.T, user, note string, scopes ...string) token {
	request := struct {
		Note   string   `json:"note"`
		Scopes []string `json:"scopes,omitempty"`
	}{note, scopes}
	return asAdmin[token](t, h, http.MethodPost, "/users/"+user+"/tokens", request)
}

func (h *hub) tokens(t *testing.T, user string) []token {
	return asAdmin[map[string][]token](t, h, http.MethodGet, "/users/"+user+"/tokens", struct{}{})["api_tokens"]
}
