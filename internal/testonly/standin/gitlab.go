package standin

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
)

// GitLab is an instance with one private group. Each secret that it is told to
// accept is a token with a family of its own.
type GitLab struct {
	*Vendor
	// Members and Projects are their IDs, in order.
	Members, Projects []int
	// Scopes are those of every token.
	Scopes []string
	// Expires is the day on which the accepted tokens end, unless it is zero.
	Expires time.Time
	// MaxDays is the longest life that a rotation may ask for.
	MaxDays int
	// Owner is "group" or "project" if the tokens are those of a bot, and empty for a person's.
	Owner string
	// TurnsBotsAway refuses a bot's token on the path that rotates personal ones.
	TurnsBotsAway bool

	tokens      map[string]gitlabToken
	rotateCalls int
}

const (
	gitlabGroupPath = "acme/platform"
	gitlabGroupID   = "42"
)

// NewGitLab returns an instance whose group has three members and two projects.
func NewGitLab(clock clockwork.Clock) *GitLab {
	settings := endpoint(map[string]string{"group": gitlabGroupPath})
	g := &GitLab{
		Vendor:   newVendor(clock, "gitlab", types.CredentialAPIToken, "", settings),
		Members:  []int{1, 2, 3},
		Projects: []int{1, 2},
		Scopes:   []string{"read_api", "self_rotate"},
		MaxDays:  365,
		tokens:   map[string]gitlabToken{},
	}
	g.mux.HandleFunc("GET /api/v4/groups/{group}/members/all", func(w http.ResponseWriter, r *http.Request) {
		g.list(w, r, g.Members, gitlabMember)
	})
	g.mux.HandleFunc("GET /api/v4/groups/{group}/projects", g.listProjects)
	g.mux.HandleFunc("GET /api/v4/user", g.describeUser)
	g.mux.HandleFunc("GET /api/v4/personal_access_tokens/self", g.describeToken)
	g.mux.HandleFunc("/api/v4/personal_access_tokens/self/rotate", g.rotate)
	g.mux.HandleFunc("/api/v4/{owners}/{id}/access_tokens/self/rotate", g.rotate)
	return g
}

// admit answers with a refusal unless the token is live and has one of the scopes, if any are given.
func (g *GitLab) admit(w http.ResponseWriter, r *http.Request, scopes ...string) bool {
	secret := r.Header.Get("PRIVATE-TOKEN")
	isHeld := func(scope string) bool { return slices.Contains(g.scopesOf(secret), scope) }
	switch {
	case g.try(g.ID, secret) == unknown:
		reply(w, http.StatusUnauthorized, object{"message": "401 Unauthorized"})
	case g.token(secret).hasExpired(g.clock.Now()):
		reply(w, http.StatusUnauthorized, object{"error": "invalid_token", "error_description": "Token is expired."})
	case len(scopes) > 0 && !slices.ContainsFunc(scopes, isHeld):
		reply(w, http.StatusForbidden, object{"error": "insufficient_scope"})
	default:
		return true
	}
	return false
}

func (g *GitLab) scopesOf(secret string) []string {
	if g.secrets[secret] == powerless {
		return []string{"read_repository"}
	}
	return g.Scopes
}

// listProjects has those with an even ID in a subgroup, and the newest first unless told otherwise.
func (g *GitLab) listProjects(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	ids := slices.Clone(g.Projects)
	if query.Get("include_subgroups") != "true" {
		ids = slices.DeleteFunc(ids, func(id int) bool { return id%2 == 0 })
	}
	if query.Get("order_by") != "id" || query.Get("sort") != "asc" {
		slices.Reverse(ids)
	}
	g.list(w, r, ids, gitlabProject)
}

func (g *GitLab) list(w http.ResponseWriter, r *http.Request, ids []int, describe func(id int) object) {
	if !g.admit(w, r, "api", "read_api") {
		return
	}
	if group := r.PathValue("group"); group != gitlabGroupPath && group != gitlabGroupID {
		reply(w, http.StatusNotFound, object{"message": "404 Group Not Found"})
		return
	}
	page := max(number(r, "page", 1), 1)
	size := min(number(r, "per_page", 20), 100)
	links := gitlabLink(r, 1, "first")
	if page*size < len(ids) {
		links += ", " + gitlabLink(r, page+1, "next")
	}
	w.Header().Set("Link", links)
	w.Header().Set("X-Total", strconv.Itoa(len(ids)))
	found := []object{}
	for _, id := range window(ids, (page-1)*size, size) {
		found = append(found, describe(id))
	}
	reply(w, http.StatusOK, found)
}

// gitlabLink names the address that the instance believes it has, as one behind a proxy does.
func gitlabLink(r *http.Request, page int, relation string) string {
	query := r.URL.Query()
	query.Set("page", strconv.Itoa(page))
	return fmt.Sprintf(`<https://gitlab.invalid%s?%s>; rel=%q`, r.URL.EscapedPath(), query.Encode(), relation)
}

func gitlabMember(id int) object {
	levels := []int{50, 30, 25} // The last is one that the API's manual does not list.
	return object{
		"id": id, "username": fmt.Sprint("user", id), "name": fmt.Sprint("User ", id),
		"state": "active", "access_level": levels[(id-1)%len(levels)], "expires_at": nil,
	}
}

func gitlabProject(id int) object {
	namespace := gitlabGroupPath
	if id%2 == 0 {
		namespace += "/tools"
	}
	return object{
		"id": id, "path_with_namespace": fmt.Sprintf("%s/project-%d", namespace, id),
		"visibility": "private", "archived": false, "default_branch": "main",
	}
}
