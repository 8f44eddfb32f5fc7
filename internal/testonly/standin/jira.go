package standin

import (
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
)

// NewJira returns a site with one project. It receives issues' summaries.
func NewJira(clock clockwork.Clock) *Vendor {
	const project = "SEC"
	settings := endpoint(map[string]string{"project_key": project})
	v := newVendor(clock, "jira", types.CredentialBasicAuth, "plugsafe@example.com", settings)
	v.mux.HandleFunc("GET /rest/api/3/myself", func(w http.ResponseWriter, r *http.Request) {
		if v.basic(r) == unknown {
			http.Error(w, "Client must be authenticated to access this resource.", http.StatusUnauthorized)
			return
		}
		reply(w, http.StatusOK, object{"accountId": "1", "active": true})
	})
	v.mux.HandleFunc("POST /rest/api/3/issue", func(w http.ResponseWriter, r *http.Request) {
		invalid := func(field, why string) {
			reply(w, http.StatusBadRequest, object{"errorMessages": []string{}, "errors": object{field: why}})
		}
		body, ok := readJSON[struct {
			Fields struct {
				Project     struct{ Key string }
				IssueType   struct{ Name string }
				Summary     string
				Description struct {
					Type    string
					Version int
				}
			}
		}](r)
		switch access, fields := v.basic(r), body.Fields; {
		case access == unknown:
			// The call runs as anonymous, who cannot see the project.
			w.Header().Set("X-Seraph-LoginReason", "AUTHENTICATED_FAILED")
			invalid("project", "valid project is required")
		case access == powerless:
			invalid("project", "You do not have permission to create issues in this project.")
		case fields.Project.Key != project:
			invalid("project", "valid project is required")
		case fields.IssueType.Name != "Task":
			invalid("issuetype", "Specify a valid issue type")
		case !ok || fields.Description.Type != "doc" || fields.Description.Version != 1:
			invalid("description", "Operation value must be an Atlassian Document")
		case !validJiraSummary(fields.Summary):
			invalid("summary", "The summary is invalid.")
		default:
			v.receive(fields.Summary)
			reply(w, http.StatusCreated, object{"id": "1", "key": project + "-1"})
		}
	})
	return v
}

func validJiraSummary(summary string) bool {
	return utf8.RuneCountInString(summary) <= 255 &&
		!strings.ContainsAny(summary, "\r\n") &&
		!strings.Contains(summary, Unacceptable)
}
