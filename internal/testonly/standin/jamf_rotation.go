package standin

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// SwappedClients returns the numeric ID of the API client in each swap so far.
// Other people's are 1 to OtherClients, and ours is the next.
func (j *Jamf) SwappedClients() (ids []int) {
	j.Update(func() { ids = slices.Clone(j.swappedClients) })
	return ids
}

// admit answers with a refusal unless the session has the privilege.
func (j *Jamf) admit(w http.ResponseWriter, r *http.Request, privilege string) bool {
	switch access := j.bearer(r); {
	case access == unknown:
		jamfError(w, http.StatusUnauthorized, "INVALID_TOKEN")
	case access == powerless, !slices.Contains(j.Privileges, privilege):
		jamfError(w, http.StatusForbidden, "INVALID_PRIVILEGE")
	default:
		return true
	}
	return false
}

func (j *Jamf) describeSession(w http.ResponseWriter, r *http.Request) {
	if j.bearer(r) == unknown {
		jamfError(w, http.StatusUnauthorized, "INVALID_TOKEN")
		return
	}
	account := object{"id": "7", "username": j.ID, "privilegeSet": "CUSTOM"}
	if !j.HidesPrivileges {
		account["privilegesBySite"] = object{"-1": j.Privileges}
	}
	reply(w, http.StatusOK, object{"account": account, "accountGroups": []object{}})
}

func (j *Jamf) changePassword(w http.ResponseWriter, r *http.Request) {
	if !j.admit(w, r, "Change Password") {
		return
	}
	change, ok := readJSON[map[string]string](r)
	current, next := change["currentPassword"], change["newPassword"]
	switch {
	case !ok, j.secrets[current] == unknown:
		jamfError(w, http.StatusBadRequest, "INVALID_FIELD")
	case !j.meetsPolicy(next):
		refusal := object{"code": "INVALID_FIELD", "description": next + " does not meet the policy"}
		reply(w, http.StatusBadRequest, object{"httpStatus": 400, "errors": []object{refusal}})
	default:
		j.replaceSecret(current, next)
		w.WriteHeader(http.StatusAccepted)
	}
}

func (j *Jamf) meetsPolicy(password string) bool {
	isSymbol := func(r rune) bool { return unicode.IsPunct(r) || unicode.IsSymbol(r) }
	for _, class := range []func(rune) bool{unicode.IsUpper, unicode.IsLower, unicode.IsDigit, isSymbol} {
		if !strings.ContainsFunc(password, class) {
			return false
		}
	}
	wasUsed := slices.ContainsFunc(j.swaps, func(s swap) bool { return s.from == password })
	return len(password) >= j.MinPasswordLength && !wasUsed && j.secrets[password] == unknown
}

func (j *Jamf) clientID(id int) string {
	if id == j.OtherClients+1 {
		return j.ID
	}
	return fmt.Sprint("someone-else-", id)
}

func (j *Jamf) listClients(w http.ResponseWriter, r *http.Request) {
	if !j.admit(w, r, "Read API Integrations") {
		return
	}
	if strings.Contains(r.URL.Query().Get("filter"), "clientId") {
		jamfError(w, http.StatusBadRequest, "INVALID_RSQL_FILTER_FIELD")
		return
	}
	var clients []object
	for id := 1; id <= j.OtherClients+1; id++ {
		// All have one name, which therefore identifies none.
		clients = append(clients, object{"id": id, "clientId": j.clientID(id), "displayName": "Plugsafe"})
	}
	size := min(number(r, "page-size", 100), 2000)
	results := window(clients, number(r, "page", 0)*size, size)
	reply(w, http.StatusOK, object{"totalCount": len(clients), "results": results})
}

// swapClientSecret takes any client's ID, as Jamf does.
func (j *Jamf) swapClientSecret(w http.ResponseWriter, r *http.Request) {
	if !j.admit(w, r, "Create API Integrations") {
		return
	}
	id, err := strconv.Atoi(r.PathValue("id"))
	if err != nil || id < 1 || id > j.OtherClients+1 {
		jamfError(w, http.StatusNotFound, "INVALID_ID")
		return
	}
	j.swappedClients = append(j.swappedClients, id)
	secret := rand.Text() + rand.Text()
	if j.clientID(id) == j.ID {
		j.replaceSecret(j.currentSecret(r), secret)
	}
	reply(w, http.StatusOK, object{"clientId": j.clientID(id), "clientSecret": secret})
}

// currentSecret is the one behind the session, or what has replaced it during a lag.
func (j *Jamf) currentSecret(r *http.Request) string {
	secret, _ := j.behindBearer(r)
	for _, s := range j.swaps {
		if s.from == secret {
			secret = s.to
		}
	}
	return secret
}
