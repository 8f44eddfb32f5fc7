package web_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/web"
)

// inProcessVisitor visits a proxy that calls the auth server in process, from the given address.
func (s *site) inProcessVisitor(session types.Secret, address string) *visitor {
	api := s.Server.WithRoles(auth.Caller{Name: "host-pages", Role: types.RoleProxy})
	v := s.visitor(session)
	v.server = s.startProxy(web.Config{API: api, TrustForwardedFor: true})
	v.header.Set("X-Forwarded-For", address)
	return v
}

func TestPagesOnTheInProcessAPINameThePerson(t *testing.T) {
	s := newSite(t)
	s.Run(s.Request("okta", s.Okta.Vendor, canary))
	v := s.inProcessVisitor(s.enrol(types.UserEditor), "192.0.2.7")
	for _, path := range []string{"/plugins", "/plugins/okta", "/plugins/okta/inventory", "/catalog", "/audit"} {
		require.Equal(t, http.StatusOK, v.get(path).status, path)
	}
	require.Equal(t, http.StatusNotFound, v.get("/plugins/nothing").status)

	require.Equal(t, http.StatusSeeOther, v.post("/plugins", "/plugins/okta/delete", url.Values{}).status)
	deleted := s.Events(types.EventQuery{Type: events.PluginDelete})[0]
	require.Equal(t, "editor", deleted.User)
	require.Equal(t, "host-pages", deleted.Identity)
	require.Equal(t, "192.0.2.7", deleted.RemoteAddr)
}

func TestSignInsOnTheInProcessAPIAreThrottledByThePersonsAddress(t *testing.T) {
	s := newSite(t)
	s.enrol(types.UserEditor)
	signIn := func(v *visitor, password string) int {
		return v.post("/login", "/login", url.Values{"name": {"editor"}, "password": {password}}).status
	}
	stranger := s.inProcessVisitor(types.Secret{}, "198.51.100.1")
	for range 5 {
		require.Equal(t, http.StatusForbidden, signIn(stranger, "a wrong guess"))
	}
	require.Equal(t, http.StatusTooManyRequests, signIn(stranger, password))
	require.Equal(t, http.StatusSeeOther, signIn(s.inProcessVisitor(types.Secret{}, "192.0.2.7"), password))
}

func TestTheProxyTakesExactlyOneWayToTheAuthServer(t *testing.T) {
	s := newSite(t)
	cfg := web.Config{PublicURL: "https://proxy.invalid"}
	require.ErrorContains(t, cfg.CheckAndSetDefaults(), "needs Client or API")
	cfg.Client = s.Proxy
	require.NoError(t, cfg.CheckAndSetDefaults())
	require.NoError(t, cfg.CheckAndSetDefaults(), "the defaults are no second way")
	cfg.API = s.Server.WithRoles(auth.Caller{Name: "host-pages", Role: types.RoleProxy})
	require.ErrorContains(t, cfg.CheckAndSetDefaults(), "not both")
}
