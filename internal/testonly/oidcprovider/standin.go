package oidcprovider

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/jonboulle/clockwork"
	"golang.org/x/oauth2"
)

// Answer is what the stand-in says of whoever signs in next.
type Answer struct {
	// Token is a JSON object, whose claims are laid over those of a good ID token.
	Token string
	// Userinfo is the whole reply of that endpoint. Without one it fails.
	Userinfo string
	// Signature is "none", "HS256" or "other key". By default it is good.
	Signature string
	// Error is sent to the browser in place of a code.
	Error string
}

// StandIn insists on the client's secret, PKCE, the same redirect address, and a code
// being used once. It asks nobody for a password.
type StandIn struct {
	*httptest.Server
	clock clockwork.Clock
	key   *ecdsa.PrivateKey

	mu     sync.Mutex
	answer Answer
	// requests go by the code that they were given.
	requests map[string]url.Values
}

// NewStandIn returns one that runs until it is closed.
func NewStandIn(clock clockwork.Clock) *StandIn {
	p := &StandIn{clock: clock, key: newKey(), requests: map[string]url.Values{}}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /.well-known/openid-configuration", p.describe)
	mux.HandleFunc("GET /keys", p.listKeys)
	mux.HandleFunc("GET /authorize", p.authorize)
	mux.HandleFunc("POST /token", p.exchange)
	mux.HandleFunc("GET /userinfo", p.userinfo)
	p.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.mu.Lock()
		defer p.mu.Unlock()
		w.Header().Set("Content-Type", "application/json")
		mux.ServeHTTP(w, r)
	}))
	return p
}

// Say sets the answer.
func (p *StandIn) Say(answer Answer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answer = answer
}

func (p *StandIn) describe(w http.ResponseWriter, _ *http.Request) {
	_, _ = fmt.Fprintf(w, `{"issuer": "%[1]s", "authorization_endpoint": "%[1]s/authorize",
		"token_endpoint": "%[1]s/token", "userinfo_endpoint": "%[1]s/userinfo", "jwks_uri": "%[1]s/keys",
		"id_token_signing_alg_values_supported": ["ES256", "HS256", "none"]}`, p.URL)
}

func (p *StandIn) listKeys(w http.ResponseWriter, _ *http.Request) {
	_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: p.key.Public()}}})
}

func (p *StandIn) authorize(w http.ResponseWriter, r *http.Request) {
	asked := r.URL.Query()
	isGood := asked.Get("client_id") == ClientID && asked.Get("response_type") == "code" &&
		asked.Get("code_challenge_method") == "S256" && asked.Get("nonce") != ""
	back := url.Values{"state": {asked.Get("state")}}
	if !isGood || p.answer.Error != "" {
		back.Set("error", cmp.Or(p.answer.Error, "invalid_request"))
	} else {
		back.Set("code", rand.Text())
		p.requests[back.Get("code")] = asked
	}
	http.Redirect(w, r, asked.Get("redirect_uri")+"?"+back.Encode(), http.StatusFound)
}

func (p *StandIn) exchange(w http.ResponseWriter, r *http.Request) {
	id, secret, _ := r.BasicAuth()
	if id != ClientID || secret != url.QueryEscape(ClientSecret) {
		w.WriteHeader(http.StatusUnauthorized)
		_, _ = fmt.Fprintf(w, `{"error": "invalid_client", "error_description": %q}`, "AADSTS7000215: "+secret)
		return
	}
	asked, known := p.requests[r.PostFormValue("code")]
	delete(p.requests, r.PostFormValue("code"))
	hasVerifier := oauth2.S256ChallengeFromVerifier(r.PostFormValue("code_verifier")) == asked.Get("code_challenge")
	if !known || !hasVerifier || r.PostFormValue("redirect_uri") != asked.Get("redirect_uri") {
		w.WriteHeader(http.StatusBadRequest)
		_, _ = fmt.Fprint(w, `{"error": "invalid_grant"}`)
		return
	}
	_, _ = fmt.Fprintf(w, `{"token_type": "Bearer", "access_token": "access", "id_token": %q}`, p.sign(p.claims(asked)))
}

func (p *StandIn) claims(asked url.Values) []byte {
	now := p.clock.Now()
	good := fmt.Sprintf(`{"iss": %q, "aud": %q, "sub": "subject-1", "nonce": %q, "iat": %d, "exp": %d}`,
		p.URL, ClientID, asked.Get("nonce"), now.Unix(), now.Add(time.Hour).Unix())
	claims := map[string]json.RawMessage{}
	for _, layer := range []string{good, cmp.Or(p.answer.Token, "{}")} {
		if err := json.Unmarshal([]byte(layer), &claims); err != nil {
			panic(err)
		}
	}
	return must(json.Marshal(claims))
}

func (p *StandIn) sign(claims []byte) string {
	key := jose.SigningKey{Algorithm: jose.ES256, Key: p.key}
	switch p.answer.Signature {
	case "none":
		encode := base64.RawURLEncoding.EncodeToString
		return encode([]byte(`{"alg":"none"}`)) + "." + encode(claims) + "."
	case "HS256":
		key = jose.SigningKey{Algorithm: jose.HS256, Key: []byte(ClientSecret + ClientSecret)}
	case "other key":
		key.Key = newKey()
	}
	return must(must(must(jose.NewSigner(key, nil)).Sign(claims)).CompactSerialize())
}

func (p *StandIn) userinfo(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Authorization") != "Bearer access" || p.answer.Userinfo == "" {
		w.WriteHeader(http.StatusInternalServerError)
	}
	_, _ = fmt.Fprint(w, p.answer.Userinfo)
}

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
