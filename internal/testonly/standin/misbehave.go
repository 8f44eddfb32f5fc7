package standin

import (
	"io"
	"net/http"
	"strings"
)

// Intercept has instead answer the requests for which when is true, as a gateway
// or a sick vendor would. A nil instead ends that.
func (v *Vendor) Intercept(when func(*http.Request) bool, instead http.HandlerFunc) {
	v.Update(func() { v.interception = interception{when: when, instead: instead} })
}

type interception struct {
	when    func(*http.Request) bool
	instead http.HandlerFunc
}

func (i interception) takes(r *http.Request) bool { return i.instead != nil && i.when(r) }

// Always selects every request.
func Always(*http.Request) bool { return true }

// Posts selects the POST requests.
func Posts(r *http.Request) bool { return r.Method == http.MethodPost }

// Holding selects the requests whose body holds word.
func Holding(word string) func(*http.Request) bool {
	return func(r *http.Request) bool { return strings.Contains(PeekBody(r), word) }
}

// PeekBody returns a request's body, and leaves it to be read again.
func PeekBody(r *http.Request) string {
	body, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(strings.NewReader(string(body)))
	return string(body)
}

// SignInPage answers as a gateway does that wants a person to sign in.
func SignInPage(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = io.WriteString(w, "\n<!DOCTYPE html><html><title>Sign in</title><form></form></html>")
}

// Answer returns a handler that sends this JSON.
func Answer(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// DropConnection hangs up without an answer.
func DropConnection(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }
