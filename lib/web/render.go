package web

import (
	"bytes"
	"errors"
	"html/template"
	"io/fs"
	"maps"
	"net/http"
	"path"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/standing"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
)

const pageSize = 50

// pages holds each page with the layout and the parts that pages share.
type pages map[string]*template.Template

func parsePages(clock clockwork.Clock) (pages, error) {
	shared, err := template.New("").Funcs(template.FuncMap{
		"ago":     func(t time.Time) string { return ago(t, clock.Now()) },
		"soon":    func(t time.Time) bool { return !t.IsZero() && clock.Until(t) <= standing.ExpiryNotice },
		"stamp":   func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05") + " UTC" },
		"date":    func(t time.Time) string { return t.UTC().Format("2 Jan 2006") },
		"number":  humanize.Comma,
		"words":   func(name string) string { return capitalize(strings.ReplaceAll(name, "_", " ")) },
		"mark":    markOf,
		"apart":   func(t time.Time) string { return text.Rough(clock.Until(t).Abs()) },
		"past":    func(t time.Time) bool { return !clock.Now().Before(t) },
		"line":    text.Line,
		"summary": func(event types.Event) string { return events.Summary(event, 1000) },
		"days":    text.Days,
		"step":    stepTitle,
	}).ParseFS(assets, "templates/_*.html")
	if err != nil {
		return nil, trace.Wrap(err)
	}
	files, err := fs.Glob(assets, "templates/[a-z]*.html")
	all := pages{}
	for _, file := range files {
		name := strings.TrimSuffix(path.Base(file), ".html")
		all[name], err = template.Must(shared.Clone()).ParseFS(assets, file)
		if err != nil {
			break
		}
	}
	return all, trace.Wrap(err)
}

func ago(t, now time.Time) string {
	if now.Sub(t).Abs() < 10*time.Second {
		return "just now"
	}
	return humanize.RelTime(t, now, "ago", "from now")
}

func capitalize(s string) string {
	first, size := utf8.DecodeRuneInString(s)
	if size == 0 {
		return s
	}
	return string(unicode.ToUpper(first)) + s[size:]
}

// sentence turns an error into text for a page.
func sentence(err error) string {
	return strings.TrimSuffix(capitalize(trace.UserMessage(err)), ".") + "."
}

// frame is what the layout needs around any page.
type frame[T any] struct {
	Title    string
	Section  string
	User     types.User
	CanEdit  bool
	CSRF     string
	Notice   string
	Cautions []string
	Page     T
}

// render is a function because a method cannot have a type parameter.
func render[T any](v *visit, status int, name, title string, page T) error {
	section, _, _ := strings.Cut(strings.TrimPrefix(v.r.URL.Path, "/"), "/")
	var html bytes.Buffer
	err := v.pages[name].ExecuteTemplate(&html, "layout", frame[T]{
		Title: title, Section: section, User: v.user, CanEdit: v.user.Role == types.UserEditor,
		CSRF: v.csrfToken(), Notice: notices[v.query("done")], Cautions: v.cautions(), Page: page,
	})
	if err != nil {
		return trace.Wrap(err)
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(status)
	_, _ = html.WriteTo(v.w)
	return nil
}

func statusOf(err error) int {
	_, vendor := errors.AsType[*types.VendorError](err)
	switch {
	case vendor, trace.IsBadParameter(err):
		return http.StatusUnprocessableEntity
	case trace.IsNotFound(err):
		return http.StatusNotFound
	case trace.IsAccessDenied(err):
		return http.StatusForbidden
	case trace.IsAlreadyExists(err), trace.IsCompareFailed(err):
		return http.StatusConflict
	case trace.IsLimitExceeded(err):
		return http.StatusTooManyRequests
	case trace.IsConnectionProblem(err):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

// explain keeps the insides of the deployment out of the page, and in the log.
func (v *visit) explain(err error) string {
	if statusOf(err) < http.StatusInternalServerError {
		return sentence(err)
	}
	if v.r.Context().Err() == nil {
		v.Log.WithError(err).WithField("route", v.r.Pattern).Warn("A request failed.")
	}
	if trace.IsConnectionProblem(err) && v.r.Method == http.MethodGet && v.r.URL.Path != oauthCallbackPath {
		return "The auth server cannot be reached. Try again in a moment."
	}
	if trace.IsConnectionProblem(err) {
		return "The auth server cannot be reached, so a change may or may not have been made. Try again in a moment."
	}
	return "Something went wrong on our side. The proxy's log says what."
}

func (v *visit) renderError(err error) {
	status, message := statusOf(err), v.explain(err)
	title := capitalize(strings.ToLower(http.StatusText(status)))
	if status == http.StatusUnprocessableEntity {
		title = "That did not work"
	}
	if render(v, status, "error", title, message) != nil {
		http.Error(v.w, message, status)
	}
}

// pager holds the links of a paged list. Tokens only lead forward.
type pager struct{ First, Next string }

func (v *visit) page() types.Page { return types.Page{Size: pageSize, Token: v.query("page")} }

func (v *visit) pager(next string) pager {
	var p pager
	query := maps.Clone(v.r.URL.Query())
	query.Del("done")
	if query.Has("page") {
		query.Del("page")
		p.First = v.r.URL.EscapedPath() + "?" + query.Encode()
	}
	if next != "" {
		query.Set("page", next)
		p.Next = v.r.URL.EscapedPath() + "?" + query.Encode()
	}
	return p
}

// withFilters is path with the filters of this page, and without its place in the list.
func (v *visit) withFilters(path string) string {
	query := v.r.URL.Query()
	query.Del("page")
	return path + "?" + query.Encode()
}
