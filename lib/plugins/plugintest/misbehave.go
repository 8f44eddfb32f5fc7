package plugintest

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"sync/atomic"
)

// misbehaviour answers one request in the place of vendor, and reports whether
// its answer differs from the vendor's.
type misbehaviour func(w http.ResponseWriter, r *http.Request, vendor http.Handler) (differs bool)

// sickVendor is the stand-in, but for some requests. They are counted from 0.
type sickVendor struct {
	vendor    http.Handler
	when      func(n int64, r *http.Request) bool
	misbehave misbehaviour

	requests   atomic.Int64
	misbehaved atomic.Bool
}

func (v *sickVendor) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	n := v.requests.Add(1) - 1
	if v.when == nil || !v.when(n, r) {
		v.vendor.ServeHTTP(w, r)
		return
	}
	differs := true // Unless it returns: a dropped connection is a panic.
	defer func() { v.misbehaved.CompareAndSwap(false, differs) }()
	differs = v.misbehave(w, r, v.vendor)
}

func answer(status int, contentType, body string) misbehaviour {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) bool {
		w.Header().Set("Content-Type", contentType)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
		return true
	}
}

var (
	signInPage  = answer(http.StatusOK, "text/html", "<!DOCTYPE html><html><title>Sign in</title></html>")
	emptyObject = answer(http.StatusOK, "application/json", "{}")
	badRequest  = answer(http.StatusBadRequest, "application/json", "{}")
	serverError = answer(http.StatusInternalServerError, "application/json", "{}")
)

// dropConnection hangs up in mid-reply. net/http would by itself repeat a request that got no reply at all.
func dropConnection(w http.ResponseWriter, _ *http.Request, _ http.Handler) bool {
	w.Header().Set("Content-Length", "100")
	_, _ = io.WriteString(w, "{")
	_ = http.NewResponseController(w).Flush()
	panic(http.ErrAbortHandler)
}

// listReply is a reply of the vendor's that is a list, or an object with lists in it.
type listReply struct {
	header http.Header
	// fields has the one key "" for a bare list.
	fields map[string]json.RawMessage
	lists  []string
}

// editLists passes the vendor's reply on, after edit has changed it if it holds a list of objects.
func editLists(edit func(*listReply, *http.Request)) misbehaviour {
	return func(w http.ResponseWriter, r *http.Request, vendor http.Handler) bool {
		recorded := httptest.NewRecorder()
		vendor.ServeHTTP(recorded, r)
		body := recorded.Body.Bytes()
		reply := parseLists(recorded.Header(), body)
		hasList := recorded.Code == http.StatusOK && len(reply.lists) > 0
		if hasList {
			edit(reply, r)
			body = reply.encode()
		}
		maps.Copy(w.Header(), reply.header)
		w.Header().Del("Content-Length")
		w.WriteHeader(recorded.Code)
		_, _ = w.Write(body)
		return hasList
	}
}

func parseLists(header http.Header, body []byte) *listReply {
	reply := &listReply{header: header}
	if json.Unmarshal(body, &reply.fields) != nil {
		reply.fields = map[string]json.RawMessage{"": body}
	}
	for name, value := range reply.fields {
		var objects []struct{}
		if json.Unmarshal(value, &objects) == nil && len(objects) > 0 {
			reply.lists = append(reply.lists, name)
		}
	}
	return reply
}

func (l *listReply) encode() []byte {
	if list, isBare := l.fields[""]; isBare {
		return list
	}
	encoded, _ := json.Marshal(l.fields) // They are valid, as they were parsed.
	return encoded
}

func replaceLists(with string) misbehaviour {
	return editLists(func(reply *listReply, _ *http.Request) {
		for _, name := range reply.lists {
			reply.fields[name] = json.RawMessage(with)
		}
	})
}

// endlessPages sends each list again and again, and says in all the usual ways that there is more.
func endlessPages() misbehaviour {
	const parameter = "plugintest_page"
	var pages atomic.Int64
	return editLists(func(reply *listReply, r *http.Request) {
		page := strconv.FormatInt(pages.Add(1), 10)
		query := r.URL.Query()
		query.Set(parameter, page)
		next := url.URL{Scheme: "http", Host: r.Host, Path: r.URL.Path, RawQuery: query.Encode()}
		reply.header.Set("Link", fmt.Sprintf(`<%s>; rel="next"`, &next))
		reply.header.Set("X-Next-Page", "1")
		for _, name := range []string{"next", "nextLink", "@odata.nextLink"} {
			reply.fields[name] = json.RawMessage(strconv.Quote(next.String()))
		}
		for _, name := range []string{"next_cursor", "nextPageToken"} {
			reply.fields[name] = json.RawMessage(strconv.Quote(page))
		}
		for _, name := range []string{"more", "has_more"} {
			reply.fields[name] = json.RawMessage("true")
		}
		for _, name := range []string{"total", "totalCount"} {
			reply.fields[name] = json.RawMessage("1000000000")
		}
	})
}
