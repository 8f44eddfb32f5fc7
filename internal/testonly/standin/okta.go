package standin

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
)

// Okta is an org with one service app. As it comes, the app uses DPoP and may rotate its keys.
type Okta struct {
	*Vendor
	Users  []OktaUser
	Groups []OktaGroup
	// NextHost, if set, replaces the scheme and host of paging links.
	NextHost string

	// Scopes, SuperAdmin and DPoP are the service app's settings.
	Scopes     []string
	SuperAdmin bool
	DPoP       bool
	// MaxKeys limits its keys, active or not.
	MaxKeys int

	// The rest choose between what the real service may or may not do.

	// RefusesNeedlessProof refuses a DPoP proof while DPoP is off, in place of ignoring it.
	RefusesNeedlessProof bool
	// RefusesUngrantedScope refuses a login that asks for one, in place of leaving it out.
	RefusesUngrantedScope bool
	// RefusesSecondDeactivation refuses to deactivate an inactive key.
	RefusesSecondDeactivation bool
	// WrapsKeys lists the keys inside an object, and not as a bare array.
	WrapsKeys bool

	keys   []*oktaEntry
	tokens map[string]oktaToken
	nonces map[string]time.Time
	spent  spentIDs
}

// OktaUser is a user of the org.
type OktaUser struct{ ID, Login, Status string }

// OktaGroup is a group of the org.
type OktaGroup struct {
	ID, Name string
	Members  []OktaUser
	// Changes counts the changes of Members that lastMembershipUpdated shows.
	Changes int
}

// OktaUsers makes n active users.
func OktaUsers(n int) []OktaUser {
	users := make([]OktaUser, n)
	for i := range users {
		users[i] = OktaUser{
			ID:     fmt.Sprintf("00u%06d", i+1),
			Login:  fmt.Sprintf("user%d@example.com", i+1),
			Status: "ACTIVE",
		}
	}
	return users
}

// OktaGroups makes n groups, each of which has two of users.
func OktaGroups(n int, users []OktaUser) []OktaGroup {
	groups := make([]OktaGroup, n)
	for i := range groups {
		groups[i] = OktaGroup{
			ID:      fmt.Sprintf("00g%06d", i+1),
			Name:    fmt.Sprintf("Team %d", i+1),
			Members: []OktaUser{users[2*i%len(users)], users[(2*i+1)%len(users)]},
		}
	}
	return groups
}

// NewOkta returns an org with five users, the last deprovisioned, and two groups.
func NewOkta(clock clockwork.Clock) *Okta {
	settings := func(url string) map[string]string { return map[string]string{"org_url": url} }
	o := &Okta{
		Users:      OktaUsers(5),
		Vendor:     newVendor(clock, "okta", types.CredentialAPIToken, "0oaplugsafe", settings),
		Scopes:     []string{"okta.users.read", "okta.groups.read", "okta.apps.read", "okta.apps.manage"},
		SuperAdmin: true,
		DPoP:       true,
		MaxKeys:    50,
		tokens:     map[string]oktaToken{},
		nonces:     map[string]time.Time{},
		spent:      spentIDs{},
	}
	o.Users[4].Status = "DEPROVISIONED"
	o.Groups = []OktaGroup{
		{ID: "00g1", Name: "Everyone", Members: slices.Clone(o.Users)},
		{ID: "00g2", Name: "Engineering", Members: slices.Clone(o.Users[:2])},
	}
	o.rateLimited = func(w http.ResponseWriter, wait time.Duration) {
		w.Header().Set("X-Rate-Limit-Remaining", "0")
		w.Header().Set("X-Rate-Limit-Reset", strconv.FormatInt(clock.Now().Add(wait).Unix(), 10))
		oktaError(w, http.StatusTooManyRequests, "E0000047", "API call exceeded rate limit due to too many requests.")
	}
	o.mux.HandleFunc("POST /oauth2/v1/token", o.grantToken)
	o.routeKeys()
	o.route("GET /api/v1/users", "okta.users.read", o.listUsers)
	o.route("GET /api/v1/groups", "okta.groups.read", func(w http.ResponseWriter, r *http.Request) {
		oktaPage(o, w, r, o.Groups, 10_000, oktaGroup)
	})
	o.route("GET /api/v1/groups/{id}/users", "okta.groups.read", func(w http.ResponseWriter, r *http.Request) {
		if i := slices.IndexFunc(o.Groups, func(g OktaGroup) bool { return g.ID == r.PathValue("id") }); i >= 0 {
			oktaPage(o, w, r, o.Groups[i].Members, 1000, oktaUser)
		} else {
			oktaError(w, http.StatusNotFound, "E0000007", "Not found")
		}
	})
	return o
}

// route asks the scope of an access token. An API token has no scopes.
func (o *Okta) route(pattern, scope string, handle http.HandlerFunc) {
	o.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		caller, hasScope := o.header(r, "SSWS "), true
		if token, isValid := o.tokenOf(r); isValid {
			caller = o.secrets[token.key]
			hasScope = slices.Contains(token.scopes, scope) && slices.Contains(o.Scopes, scope)
		}
		switch {
		case caller == unknown:
			oktaError(w, http.StatusUnauthorized, "E0000011", "Invalid token provided: "+r.Header.Get("Authorization"))
		case !hasScope:
			w.Header().Set("WWW-Authenticate", `Bearer error="insufficient_scope", scope="`+scope+`"`)
			w.WriteHeader(http.StatusForbidden)
		case caller == powerless:
			oktaDenied(w)
		default:
			handle(w, r)
		}
	})
}

func (o *Okta) listUsers(w http.ResponseWriter, r *http.Request) {
	filter := r.URL.Query().Get("filter")
	if filter != "" && filter != `status eq "DEPROVISIONED"` {
		oktaError(w, http.StatusBadRequest, "E0000031", "Invalid search criteria.")
		return
	}
	// The cursor is a place in the whole list, so that a page costs the same wherever it is.
	limit, page, at := min(number(r, "limit", 200), 200), []object{}, number(r, "after", 0)
	for ; at < len(o.Users) && len(page) < limit; at++ {
		if (o.Users[at].Status == "DEPROVISIONED") == (filter != "") {
			page = append(page, oktaUser(o.Users[at]))
		}
	}
	o.link(w, r, at, len(o.Users))
	reply(w, http.StatusOK, page)
}

func oktaPage[T any](o *Okta, w http.ResponseWriter, r *http.Request, all []T, most int, convert func(T) object) {
	after, page := number(r, "after", 0), []object{}
	for _, item := range window(all, after, min(number(r, "limit", most), most)) {
		page = append(page, convert(item))
	}
	o.link(w, r, after+len(page), len(all))
	reply(w, http.StatusOK, page)
}

func (o *Okta) link(w http.ResponseWriter, r *http.Request, next, total int) {
	host := "http://" + r.Host
	w.Header().Add("Link", fmt.Sprintf(`<%s%s>; rel="self"`, host, r.URL))
	if query := r.URL.Query(); next < total {
		query.Set("after", strconv.Itoa(next))
		nextHost := cmp.Or(o.NextHost, host)
		w.Header().Add("Link", fmt.Sprintf(`<%s%s?%s>; rel="next"`, nextHost, r.URL.Path, query.Encode()))
	}
}

func oktaGroup(g OktaGroup) object {
	return object{
		"id":                    g.ID,
		"type":                  "OKTA_GROUP",
		"lastMembershipUpdated": time.Date(2026, 1, 5, 9, g.Changes, 0, 0, time.UTC),
		"profile":               object{"name": g.Name, "description": nil},
	}
}

func oktaUser(u OktaUser) object {
	return object{
		"id":        u.ID,
		"status":    u.Status,
		"lastLogin": nil,
		"profile":   object{"login": u.Login, "email": u.Login, "costCenter": 42},
	}
}

func oktaError(w http.ResponseWriter, status int, code, summary string) {
	reply(w, status, object{"errorCode": code, "errorSummary": summary, "errorCauses": []object{}})
}

func oktaDenied(w http.ResponseWriter) {
	oktaError(w, http.StatusForbidden, "E0000006", "You do not have permission to perform the requested action")
}
