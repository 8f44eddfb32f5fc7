package standin

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"
)

// googlePageToken has characters that a query must escape.
const googlePageToken = "Q+/="

func (g *Google) listMembers(w http.ResponseWriter, r *http.Request) {
	n, err := strconv.Atoi(strings.TrimPrefix(r.PathValue("group"), "g"))
	if err != nil || n > g.Groups {
		googleError(w, http.StatusNotFound, "notFound")
		return
	}
	g.list(w, r, "members", min(n-1, g.Users), 200, googleMember)
}

// list leaves out the array of an empty page, as Google does.
func (g *Google) list(
	w http.ResponseWriter, r *http.Request, name string, count, maxSize int, describe func(n int) object,
) {
	if !g.admit(w, r, googleDirectoryToken) {
		return
	}
	query := r.URL.Query()
	size := number(r, "maxResults", 100)
	offset, err := strconv.Atoi(strings.TrimPrefix(cmp.Or(query.Get("pageToken"), "0"), googlePageToken))
	namesCustomer := name == "members" || query.Get("customer") == "my_customer"
	if err != nil || size > maxSize || !namesCustomer {
		googleError(w, http.StatusBadRequest, "badRequest")
		return
	}
	page := object{"kind": "admin#directory#" + name}
	var found []object
	for n := offset + 1; n <= min(offset+size, count); n++ {
		found = append(found, describe(n))
		page[name] = found
	}
	if offset+size < count {
		page["nextPageToken"] = googlePageToken + strconv.Itoa(offset+size)
	}
	reply(w, http.StatusOK, page)
}

func googleUser(n int) object {
	return object{
		"id": fmt.Sprint("u", n), "primaryEmail": fmt.Sprintf("user%d@example.com", n),
		"name":      object{"fullName": fmt.Sprint("User ", n)},
		"suspended": false, "archived": false, "isAdmin": n == 1, "orgUnitPath": "/",
	}
}

func googleGroup(n int) object {
	return object{
		"id": fmt.Sprint("g", n), "email": fmt.Sprintf("group%d@example.com", n), "name": fmt.Sprint("Group ", n),
	}
}

func googleMember(n int) object {
	user := googleUser(n)
	return object{"id": user["id"], "email": user["primaryEmail"], "type": "USER", "role": "MEMBER"}
}
