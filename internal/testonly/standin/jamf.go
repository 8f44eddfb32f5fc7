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

// Jamf is a Jamf Pro server. Its ID is both a username and a client ID.
type Jamf struct {
	*Vendor
	// Computers are their IDs, in order.
	Computers []int
	// Version is the newest version of the inventory API that it has.
	Version int
	// ClientTokenLifetime is that of an API client's sessions.
	ClientTokenLifetime time.Duration
	// Privileges are those of the user and the API client. At first they have all that a plugin can use.
	Privileges []string
	// HidesPrivileges leaves them out of the reply that describes a session.
	HidesPrivileges bool
	// OtherClients is how many API clients of other people's are listed before ours.
	OtherClients int
	// MinPasswordLength is the part of the password policy that can be set. It also
	// wants both cases, a digit and a symbol, and no earlier password.
	MinPasswordLength int
	// LockAfter, unless 0, is how many failed logins in a row lock the user out for good.
	LockAfter int

	failedLogins int
	// swappedClients are the numeric IDs of those that were given a new secret.
	swappedClients []int
}

const jamfUserToken = 20 * time.Minute

// NewJamf returns a server with three computers.
func NewJamf(clock clockwork.Clock) *Jamf {
	j := &Jamf{
		Vendor:    newVendor(clock, "jamf", types.CredentialBasicAuth, "plugsafe", endpoint(nil)),
		Computers: []int{1, 2, 3},
		Version:   4,
		Privileges: []string{
			"Read Computers", "Change Password", "Read API Integrations", "Create API Integrations",
		},
		ClientTokenLifetime: time.Minute,
		OtherClients:        2,
		MinPasswordLength:   12,
	}
	j.mux.HandleFunc("POST /api/v1/auth/token", j.loginUser)
	j.mux.HandleFunc("GET /api/v1/auth", j.describeSession)
	j.mux.HandleFunc("POST /api/v1/user/change-password", j.changePassword)
	j.mux.HandleFunc("GET /api/v1/api-integrations", j.listClients)
	j.mux.HandleFunc("POST /api/v1/api-integrations/{id}/client-credentials", j.swapClientSecret)
	for _, path := range []string{"/api/v1/oauth/token", "/api/oauth/token"} {
		j.mux.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) {
			id, secret := r.PostFormValue("client_id"), r.PostFormValue("client_secret")
			j.grantClient(w, r, id, secret, http.StatusBadRequest, j.ClientTokenLifetime)
		})
	}
	for version := 1; version <= 4; version++ {
		pattern := fmt.Sprintf("GET /api/v%d/computers-inventory", version)
		j.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			j.inventory(w, r, version)
		})
	}
	return j
}

func (j *Jamf) loginUser(w http.ResponseWriter, r *http.Request) {
	isLocked := j.LockAfter > 0 && j.failedLogins >= j.LockAfter
	if j.basic(r) == unknown || isLocked {
		j.failedLogins++
		reply(w, http.StatusUnauthorized, object{"httpStatus": 401, "errors": []object{}})
		return
	}
	j.failedLogins = 0
	_, password, _ := r.BasicAuth()
	reply(w, http.StatusOK, object{
		"token":   j.startSession("", password, jamfUserToken),
		"expires": j.clock.Now().Add(jamfUserToken),
	})
}

func jamfError(w http.ResponseWriter, status int, code string) {
	reply(w, status, object{"httpStatus": status, "errors": []object{{"code": code}}})
}

func (j *Jamf) inventory(w http.ResponseWriter, r *http.Request, version int) {
	switch access := j.bearer(r); {
	case access == unknown:
		jamfError(w, http.StatusUnauthorized, "INVALID_TOKEN")
	case version > j.Version:
		jamfError(w, http.StatusNotFound, "NOT_FOUND")
	case access == powerless:
		jamfError(w, http.StatusForbidden, "INVALID_PRIVILEGE")
	default:
		ids, size, results := slices.Clone(j.Computers), min(number(r, "page-size", 100), 2000), []object{}
		if r.URL.Query().Get("sort") != "id:asc" {
			slices.Reverse(ids)
		}
		for _, id := range window(ids, number(r, "page", 0)*size, size) {
			results = append(results, jamfComputer(id, version, r.URL.Query()["section"]))
		}
		reply(w, http.StatusOK, object{"totalCount": len(ids), "results": results})
	}
}

func jamfComputer(id, version int, sections []string) object {
	general := object{"name": fmt.Sprintf("mac-%03d", id), "remoteManagement": object{"managed": true}}
	if version >= 4 {
		general["lastCheckIn"] = "2026-01-05T09:00:00Z"
		general["lastContact"] = nil
	} else {
		general["lastContactTime"] = "2026-01-05T09:00:00Z"
	}
	computer := object{
		"id":              strconv.Itoa(id),
		"udid":            fmt.Sprintf("UDID-%04d", id),
		"general":         general,
		"hardware":        nil,
		"operatingSystem": nil,
	}
	if slices.Contains(sections, "HARDWARE") {
		computer["hardware"] = object{"serialNumber": fmt.Sprintf("C02%07d", id), "model": "MacBook Air"}
	}
	if slices.Contains(sections, "OPERATING_SYSTEM") {
		computer["operatingSystem"] = object{"name": "macOS", "version": "15.3"}
	}
	return computer
}
