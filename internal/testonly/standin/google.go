package standin

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
)

// Google is a Workspace, with the token and IAM services for one service account.
//
// Its credentials are keys, so a secret is here the name of one: Accept("a") registers
// the key called "a", and returns it. An uploaded key is named by its ID. Forbid makes
// a key valid, but without domain-wide delegation.
type Google struct {
	*Vendor
	// Users and Groups are how many there are. Group n has the first n-1 users as members.
	Users, Groups int
	// Permissions are what the service account may do to its own keys. At first, all of it.
	Permissions []string
	// Policy, if set, is the organisation policy that forbids uploads.
	Policy string
	// Expires is when the accepted keys end, unless it is zero.
	Expires time.Time

	uploads map[string]googleKey
}

const (
	googleAccount = "plugsafe@example-project.iam.gserviceaccount.com"
	googleAdmin   = "admin@example.com"
	googleScopes  = "https://www.googleapis.com/auth/"
	// A token's prefix says which of the two APIs it is for.
	googleDirectoryToken = "ya29.directory."
	googleIAMToken       = "ya29.iam."
)

// NewGoogle returns a Workspace with three users and three groups.
func NewGoogle(clock clockwork.Clock) *Google {
	settings := func(url string) map[string]string {
		return map[string]string{
			"admin_email": googleAdmin, "api_endpoint": url, "login_endpoint": url, "iam_endpoint": url,
		}
	}
	g := &Google{
		Vendor:      newVendor(clock, "google-workspace", types.CredentialPrivateKey, googleAccount, settings),
		Users:       3,
		Groups:      3,
		Permissions: []string{"create", "delete", "get", "list"},
		uploads:     map[string]googleKey{},
	}
	g.credential = googleCredential
	g.mux.HandleFunc("POST /token", g.grantToken)
	g.mux.HandleFunc("GET /admin/directory/v1/users", func(w http.ResponseWriter, r *http.Request) {
		g.list(w, r, "users", g.Users, 500, googleUser)
	})
	g.mux.HandleFunc("GET /admin/directory/v1/groups", func(w http.ResponseWriter, r *http.Request) {
		g.list(w, r, "groups", g.Groups, 200, googleGroup)
	})
	g.mux.HandleFunc("GET /admin/directory/v1/groups/{group}/members", g.listMembers)
	g.routeKeys()
	return g
}

type googleClaims struct {
	jwt.Claims
	Scope string `json:"scope"`
}

func (g *Google) grantToken(w http.ResponseWriter, r *http.Request) {
	refuse := func(status int, code, description string) {
		reply(w, status, object{"error": code, "error_description": description})
	}
	assertion, err := jwt.ParseSigned(r.PostFormValue("assertion"), []jose.SignatureAlgorithm{jose.RS256})
	if err != nil || r.PostFormValue("grant_type") != "urn:ietf:params:oauth:grant-type:jwt-bearer" {
		refuse(http.StatusBadRequest, "invalid_request", "Bad Request")
		return
	}
	key, claims, isSigned := g.signerOf(assertion)
	isDelegated := claims.Subject != ""
	switch {
	case !isSigned, g.try(claims.Issuer, key.secret) == unknown:
		refuse(http.StatusBadRequest, "invalid_grant", "Invalid JWT Signature.")
	case !claims.Audience.Contains("http://" + r.Host + "/token"):
		refuse(http.StatusBadRequest, "invalid_grant", "Invalid JWT: Failed audience check.")
	case !g.isTimely(claims):
		refuse(http.StatusBadRequest, "invalid_grant",
			"Invalid JWT: Token must be a short-lived token (60 minutes) and in a reasonable timeframe.")
	case isDelegated && claims.Subject != googleAdmin:
		refuse(http.StatusBadRequest, "invalid_grant", "Invalid email or User ID")
	case isDelegated && (g.secrets[key.secret] == powerless || !areDelegatedScopes(claims.Scope)):
		refuse(http.StatusUnauthorized, "unauthorized_client", "Client is unauthorized to retrieve access tokens.")
	case isDelegated:
		g.issueToken(w, googleDirectoryToken, key)
	case claims.Scope == googleScopes+"cloud-platform", claims.Scope == googleScopes+"iam":
		g.issueToken(w, googleIAMToken, key)
	default:
		refuse(http.StatusBadRequest, "invalid_scope", "Invalid OAuth scope provided.")
	}
}

// signerOf tries the key that the header names, or all if it names none.
func (g *Google) signerOf(assertion *jwt.JSONWebToken) (_ googleKey, claims googleClaims, ok bool) {
	named := assertion.Headers[0].KeyID
	for _, key := range g.visibleKeys() {
		isCandidate := (named == "" || named == key.id) && g.clock.Now().Before(key.expires)
		if isCandidate && assertion.Claims(key.certificate.PublicKey, &claims) == nil {
			return key, claims, true
		}
	}
	return googleKey{}, googleClaims{}, false
}

func (g *Google) isTimely(claims googleClaims) bool {
	if claims.IssuedAt == nil || claims.Expiry == nil {
		return false
	}
	isShort := claims.Expiry.Time().Sub(claims.IssuedAt.Time()) <= time.Hour
	return isShort && claims.ValidateWithLeeway(jwt.Expected{Time: g.clock.Now()}, 5*time.Minute) == nil
}

func areDelegatedScopes(scopes string) bool {
	return slices.Equal(slices.Sorted(strings.FieldsSeq(scopes)), []string{
		googleScopes + "admin.directory.group.readonly", googleScopes + "admin.directory.user.readonly",
	})
}

func (g *Google) issueToken(w http.ResponseWriter, prefix string, key googleKey) {
	token := g.startSession(prefix, key.secret, time.Hour)
	reply(w, http.StatusOK, object{"access_token": token, "token_type": "Bearer", "expires_in": 3599})
}

// admit answers with a refusal unless the request has a live token with that prefix.
func (g *Google) admit(w http.ResponseWriter, r *http.Request, prefix string) bool {
	switch {
	case g.bearer(r) == unknown:
		googleError(w, http.StatusUnauthorized, "authError")
	case !strings.HasPrefix(r.Header.Get("Authorization"), "Bearer "+prefix):
		googleError(w, http.StatusForbidden, "insufficientPermissions")
	default:
		return true
	}
	return false
}

func googleError(w http.ResponseWriter, status int, reason string) {
	reply(w, status, object{"error": object{"code": status, "errors": []object{{"reason": reason}}}})
}
