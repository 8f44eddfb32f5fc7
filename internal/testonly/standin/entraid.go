package standin

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
)

// EntraID is a tenant's login service and its Graph API.
type EntraID struct {
	*Vendor
	Users int
}

const entraTenant = "example.onmicrosoft.com"

// NewEntraID returns a tenant with four users.
func NewEntraID(clock clockwork.Clock) *EntraID {
	settings := func(url string) map[string]string {
		return map[string]string{"tenant_id": entraTenant, "api_endpoint": url, "login_endpoint": url}
	}
	e := &EntraID{
		Users:  4,
		Vendor: newVendor(clock, "entra-id", types.CredentialOAuthClientSecret, "plugsafe", settings),
	}
	e.mux.HandleFunc("POST /{tenant}/oauth2/v2.0/token", func(w http.ResponseWriter, r *http.Request) {
		if r.PathValue("tenant") != entraTenant || r.PostFormValue("scope") != "https://graph.microsoft.com/.default" {
			reply(w, http.StatusBadRequest, object{"error": "invalid_request"})
			return
		}
		id, secret := r.PostFormValue("client_id"), r.PostFormValue("client_secret")
		e.grantClient(w, r, id, secret, http.StatusUnauthorized, 3599*time.Second)
	})
	e.mux.HandleFunc("GET /v1.0/users", e.listUsers)
	return e
}

func (e *EntraID) listUsers(w http.ResponseWriter, r *http.Request) {
	fail := func(status int, code string) { reply(w, status, object{"error": object{"code": code}}) }
	top, query := number(r, "$top", 100), r.URL.Query()
	switch access := e.bearer(r); {
	case access == unknown:
		fail(http.StatusUnauthorized, "InvalidAuthenticationToken")
		return
	case access == powerless:
		fail(http.StatusForbidden, "Authorization_RequestDenied")
		return
	case top > 999:
		fail(http.StatusBadRequest, "Request_UnsupportedQuery")
		return
	}
	// Every second page is empty, as Graph's can be.
	page := number(r, "$skiptoken", 0)
	users := []object{}
	for i := page / 2 * top; page%2 == 0 && i < min((page/2+1)*top, e.Users); i++ {
		user := object{
			"id":                fmt.Sprintf("id-%05d", i+1),
			"userPrincipalName": fmt.Sprintf("user%d@example.com", i+1),
			"mail":              nil,
		}
		if strings.Contains(query.Get("$select"), "accountEnabled") {
			user["accountEnabled"] = true
		}
		users = append(users, user)
	}
	body := object{"value": users}
	if (page/2+1)*top < e.Users {
		query.Set("$skiptoken", strconv.Itoa(page+1))
		body["@odata.nextLink"] = "http://" + r.Host + r.URL.Path + "?" + query.Encode()
	}
	reply(w, http.StatusOK, body)
}
