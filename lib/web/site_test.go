package web_test

import (
	"log"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/web"
)

const (
	// Every secret in these tests holds this word, and no response may.
	canary   = "CANARYBIRD"
	password = "a CANARYBIRD of a password"
)

// site is a proxy, over TLS, in front of a world.
type site struct {
	*testkit.World
	t      *testing.T
	server *httptest.Server
	log    testkit.Buffer
	// sent is every header and body that the proxy has sent.
	sent testkit.Buffer
}

// signInSetup says how people sign in at a site with the given address.
type signInSetup func(publicURL string) auth.SignInConfig

func newSite(t *testing.T, setups ...signInSetup) *site {
	s := &site{t: t, server: httptest.NewUnstartedServer(nil)}
	t.Cleanup(s.server.Close)
	s.World = testkit.New(t, testkit.LogTo(&s.log), func(cfg *auth.Config) {
		for _, setup := range setups {
			cfg.SignIn = setup(publicURL(s.server))
		}
	})
	s.serve(s.server, web.Config{})
	t.Cleanup(func() {
		sent, logged := []byte(s.sent.String()), []byte(s.log.String())
		for _, secret := range s.secrets() {
			require.False(t, testkit.Holds(sent, secret), "a response holds a secret")
			require.False(t, testkit.Holds(logged, secret), "the log holds a secret")
		}
	})
	return s
}

// secrets are the tests' own, those that vendors have made, and the mark of any private key.
func (s *site) secrets() []string {
	all := append(s.EntraID.Issued(), canary, "PRIVATE KEY-----")
	for _, vendor := range s.Vendors {
		all = append(all, vendor.Successors()...)
	}
	return all
}

func publicURL(server *httptest.Server) string { return "https://" + server.Listener.Addr().String() }

func (s *site) startProxy(cfg web.Config) *httptest.Server {
	return s.serve(httptest.NewUnstartedServer(nil), cfg)
}

func (s *site) serve(server *httptest.Server, cfg web.Config) *httptest.Server {
	if cfg.API == nil {
		cfg.Client = s.Proxy
	}
	cfg.PublicURL = publicURL(server)
	cfg.Network, cfg.Clock, cfg.Log = plugins.NetworkLoopbackOnly, s.Clock, s.Config.Log
	handler, err := web.NewHandler(cfg)
	require.NoError(s.t, err)
	server.Config.ErrorLog = log.New(&s.log, "", 0)
	server.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handler.ServeHTTP(tee{w, &s.sent}, r)
		_ = w.Header().Write(&s.sent)
	})
	server.StartTLS()
	s.t.Cleanup(server.Close)
	return server
}

type tee struct {
	http.ResponseWriter
	copy *testkit.Buffer
}

func (t tee) Write(p []byte) (int, error) {
	_, _ = t.copy.Write(p)
	return t.ResponseWriter.Write(p)
}

// enrol adds a person whose name is their role, and returns a session.
func (s *site) enrol(role types.UserRole) types.Secret {
	invitation, err := s.Admin.CreateUser(s.t.Context(), string(role), role)
	require.NoError(s.t, err)
	req := types.SignInRequest{Password: types.NewSecret(password)}
	session, err := s.Proxy.AcceptInvitation(s.t.Context(), invitation.Token, req)
	require.NoError(s.t, err)
	return session.Token
}
