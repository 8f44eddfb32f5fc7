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

// EntraID is a tenant's login service and its Graph API, with one app. As it comes,
// the app may rotate its secrets and its certificates.
type EntraID struct {
	*Vendor
	Users int

	// Permissions and DirectoryRoles are the app's, beside the right to read users.
	Permissions, DirectoryRoles []string
	// OwnsItself makes its service principal an owner of its registration.
	OwnsItself bool
	// PersonalAccounts can sign in to it, which limits it to two secrets.
	PersonalAccounts bool
	// RegisteredElsewhere leaves the tenant with its service principal alone.
	RegisteredElsewhere bool
	// MaxCredentials limits secrets and certificates together.
	MaxCredentials int
	// MaxLifetime, if set, and BansSecrets are the tenant's policy.
	MaxLifetime time.Duration
	BansSecrets bool
	// WriteGap is how long after one change to the app the next gets a 409.
	WriteGap time.Duration

	// The rest choose between what the real service may or may not do.

	// OpaqueTokens are not JWTs.
	OpaqueTokens bool
	// HidesApp and HidesOwners answer those reads with 403.
	HidesApp, HidesOwners bool
	// KeysNeedPermission asks of addKey and removeKey what addPassword needs.
	KeysNeedPermission bool
	// OmitsKeyID leaves the ID out of the reply to addKey.
	OmitsKeyID bool
	// UnknownKeyStatus answers the removal of a credential that the app does not have.
	UnknownKeyStatus int

	held      []*entraEntry
	issued    []string
	spent     spentIDs
	lastWrite time.Time
}

const (
	entraTenant      = "example.onmicrosoft.com"
	entraObjectID    = "6f1c0a52-0000-4000-8000-00000000000a"
	entraPrincipalID = "6f1c0a52-0000-4000-8000-00000000000b"
)

// NewEntraID returns a tenant with four users.
func NewEntraID(clock clockwork.Clock) *EntraID {
	settings := func(url string) map[string]string {
		return map[string]string{"tenant_id": entraTenant, "api_endpoint": url, "login_endpoint": url}
	}
	e := &EntraID{
		Vendor:           newVendor(clock, "entra-id", types.CredentialOAuthClientSecret, "plugsafe", settings),
		Users:            4,
		Permissions:      []string{"Application.ReadWrite.OwnedBy"},
		OwnsItself:       true,
		MaxCredentials:   1000,
		UnknownKeyStatus: http.StatusBadRequest,
		spent:            spentIDs{},
	}
	e.mux.HandleFunc("POST /{tenant}/oauth2/v2.0/token", e.grantToken)
	e.mux.HandleFunc("GET /v1.0/users", e.listUsers)
	e.routeApp()
	return e
}

func graphError(w http.ResponseWriter, status int, code, message string) {
	reply(w, status, object{"error": object{"code": code, "message": message}})
}

func (e *EntraID) listUsers(w http.ResponseWriter, r *http.Request) {
	fail := func(status int, code string) { graphError(w, status, code, "The users cannot be listed.") }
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
