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
}

const (
	jamfUserToken   = 20 * time.Minute
	jamfClientToken = time.Minute
)

// NewJamf returns a server with three computers.
func NewJamf(clock clockwork.Clock) *Jamf {
	j := &Jamf{
		Vendor:    newVendor(clock, "jamf", types.CredentialBasicAuth, "plugsafe", endpoint(nil)),
		Computers: []int{1, 2, 3},
		Version:   4,
	}
	j.mux.HandleFunc("POST /api/v1/auth/token", func(w http.ResponseWriter, r *http.Request) {
		if j.basic(r) == unknown {
			reply(w, http.StatusUnauthorized, object{"httpStatus": 401, "errors": []object{}})
			return
		}
		_, password, _ := r.BasicAuth()
		reply(w, http.StatusOK, object{
			"token":   j.startSession("", password, jamfUserToken),
			"expires": clock.Now().Add(jamfUserToken),
		})
	})
	for _, path := range []string{"/api/v1/oauth/token", "/api/oauth/token"} {
		j.mux.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) {
			id, secret := r.PostFormValue("client_id"), r.PostFormValue("client_secret")
			j.grantClient(w, r, id, secret, http.StatusBadRequest, jamfClientToken)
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

func (j *Jamf) inventory(w http.ResponseWriter, r *http.Request, version int) {
	fail := func(status int, code string) {
		reply(w, status, object{"httpStatus": status, "errors": []object{{"code": code}}})
	}
	switch access := j.bearer(r); {
	case access == unknown:
		fail(http.StatusUnauthorized, "INVALID_TOKEN")
	case version > j.Version:
		fail(http.StatusNotFound, "NOT_FOUND")
	case access == powerless:
		fail(http.StatusForbidden, "INVALID_PRIVILEGE")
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
