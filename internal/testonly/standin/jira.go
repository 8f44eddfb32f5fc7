package standin

import (
	"encoding/json"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
)

const jiraProject = "SEC"

// jiraEdition is what differs between Jira Cloud and Data Center.
type jiraEdition struct {
	api              string
	myself           object
	validDescription func(json.RawMessage) bool
}

// NewJira returns a Jira Cloud site with one project. It receives issues' summaries.
func NewJira(clock clockwork.Clock) *Vendor {
	return newJira(clock, jiraEdition{
		api:    "/rest/api/3",
		myself: object{"accountId": "1", "active": true},
		validDescription: func(raw json.RawMessage) bool {
			var document struct {
				Type    string
				Version int
			}
			return json.Unmarshal(raw, &document) == nil && document.Type == "doc" && document.Version == 1
		},
	})
}

// NewJiraDataCenter is [NewJira] with version 2 of the API alone. It also takes personal tokens.
func NewJiraDataCenter(clock clockwork.Clock) *Vendor {
	return newJira(clock, jiraEdition{
		api:    "/rest/api/2",
		myself: object{"key": "JIRAUSER1", "name": "plugsafe", "active": true},
		validDescription: func(raw json.RawMessage) bool {
			var text string
			return json.Unmarshal(raw, &text) == nil
		},
	})
}

func newJira(clock clockwork.Clock, edition jiraEdition) *Vendor {
	settings := endpoint(map[string]string{"project_key": jiraProject})
	v := newVendor(clock, "jira", types.CredentialBasicAuth, "plugsafe@example.com", settings)
	accessOf := func(r *http.Request) access {
		if _, _, isBasic := r.BasicAuth(); isBasic || edition.api == "/rest/api/3" {
			return v.basic(r)
		}
		return v.header(r, "Bearer ")
	}
	v.mux.HandleFunc("GET "+edition.api+"/myself", func(w http.ResponseWriter, r *http.Request) {
		if accessOf(r) == unknown {
			http.Error(w, "Client must be authenticated to access this resource.", http.StatusUnauthorized)
			return
		}
		reply(w, http.StatusOK, edition.myself)
	})
	v.mux.HandleFunc("POST "+edition.api+"/issue", func(w http.ResponseWriter, r *http.Request) {
		invalid := func(field, why string) {
			reply(w, http.StatusBadRequest, object{"errorMessages": []string{}, "errors": object{field: why}})
		}
		body, ok := readJSON[struct {
			Fields struct {
				Project     struct{ Key string }
				IssueType   struct{ Name string }
				Summary     string
				Description json.RawMessage
			}
		}](r)
		switch access, fields := accessOf(r), body.Fields; {
		case access == unknown:
			// The call runs as anonymous, who cannot see the project.
			w.Header().Set("X-Seraph-LoginReason", "AUTHENTICATED_FAILED")
			invalid("project", "valid project is required")
		case access == powerless:
			invalid("project", "You do not have permission to create issues in this project.")
		case fields.Project.Key != jiraProject:
			invalid("project", "valid project is required")
		case fields.IssueType.Name != "Task":
			invalid("issuetype", "Specify a valid issue type")
		case !ok || !edition.validDescription(fields.Description):
			invalid("description", "Operation value is of the wrong type")
		case !validJiraSummary(fields.Summary):
			invalid("summary", "The summary is invalid.")
		default:
			v.receive(fields.Summary)
			reply(w, http.StatusCreated, object{"id": "1", "key": jiraProject + "-1"})
		}
	})
	return v
}

func validJiraSummary(summary string) bool {
	return utf8.RuneCountInString(summary) <= 255 &&
		!strings.ContainsAny(summary, "\r\n") &&
		!strings.Contains(summary, Unacceptable)
}
