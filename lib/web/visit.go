package web

import (
	"context"
	"crypto/hmac"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/gravitational/trace"
	"google.golang.org/grpc/metadata"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

// visit is one request, and whom it comes from.
type visit struct {
	*proxy
	w http.ResponseWriter
	r *http.Request
	// ctx names the person and their address in each call.
	ctx context.Context

	// user has no name on a route for anyone.
	user    types.User
	session types.Secret
	csrfKey types.Secret
}

func (p *proxy) serve(audience audience, handle func(*visit) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		v := &visit{proxy: p, w: w, r: r}
		v.speakFor("")
		err := v.admit(audience)
		_, mustAddPasskey := errors.AsType[*types.PasskeyError](err)
		switch {
		case errors.Is(err, errSignedOut):
			err = v.divert("/login")
		case mustAddPasskey:
			err = v.divert(accountPath)
		case err == nil:
			err = handle(v)
		}
		if err != nil {
			v.renderError(err)
		}
	}
}

var errSignedOut = errors.New("not signed in")

func (v *visit) speakFor(person string) {
	v.ctx = client.OnBehalfOf(v.r.Context(), person, v.clientIP(v.r))
	v.ctx = metadata.AppendToOutgoingContext(v.ctx, wire.UserClientKey, describeBrowser(v.r.UserAgent()))
}

// openSession finds out who the person is.
func (v *visit) openSession(audience audience) (err error) {
	if v.session = v.cookie(sessionCookie); v.session.IsZero() || !utf8.ValidString(v.session.Reveal()) {
		return errSignedOut
	}
	v.user, err = v.API.GetSession(v.ctx, v.session)
	if _, mustAddPasskey := errors.AsType[*types.PasskeyError](err); mustAddPasskey && audience == enrolling {
		var account types.Account
		account, err = v.API.GetAccount(v.ctx, v.session)
		v.user = account.User
	}
	if trace.IsNotFound(err) {
		return errSignedOut
	}
	if err != nil {
		return trace.Wrap(err)
	}
	v.csrfKey = v.session
	v.speakFor(v.user.Name)
	return nil
}

func (v *visit) admit(audience audience) error {
	if audience == programs {
		return nil
	}
	// A body can take long to arrive, and the session must still be good once it has.
	malformed := parseForm(v.r)
	v.csrfKey = v.cookie(visitorCookie)
	if audience != anyone {
		if err := v.openSession(audience); err != nil {
			return trace.Wrap(err)
		}
	}
	if audience == editors && v.user.Role != types.UserEditor {
		v.recordDenial()
		return trace.AccessDenied("auditors can read everything and change nothing; ask an editor")
	}
	if malformed != nil {
		return trace.BadParameter("the request is malformed, or larger than the limit of 512 KiB")
	}
	return trace.Wrap(v.checkForm())
}

// recordDenial does so even if the browser hangs up. It leaves out the query, which may hold a code.
func (v *visit) recordDenial() {
	denial := types.Denial{
		Action: v.r.Method + " " + v.r.URL.EscapedPath(),
		Plugin: strings.ToValidUTF8(v.r.PathValue("plugin"), "?"),
	}
	if err := v.API.RecordDenial(context.WithoutCancel(v.ctx), denial); err != nil {
		v.Log.WithError(err).Warn("A denial could not be recorded.")
	}
}

func (v *visit) checkForm() error {
	for _, values := range v.r.Form {
		if slices.ContainsFunc(values, func(value string) bool { return !utf8.ValidString(value) }) {
			return trace.BadParameter("the request holds text that is not UTF-8")
		}
	}
	if !utf8.ValidString(v.r.URL.Path) {
		return trace.NotFound("there is no such page")
	}
	if v.r.Method == http.MethodPost && !hmac.Equal([]byte(v.r.PostForm.Get("csrf")), []byte(v.csrfToken())) {
		return trace.AccessDenied("this form is out of date; go back, reload the page and try again")
	}
	return nil
}

// divert goes to a page that the person must pass first, and that leads back here.
func (v *visit) divert(target string) error {
	// The callback's query holds a code, which must not travel on.
	if path := v.r.URL.Path; v.r.Method == http.MethodGet && path != "/" && path != oauthCallbackPath {
		target += "?next=" + url.QueryEscape(v.r.URL.RequestURI())
	}
	return v.redirect(target, "")
}

// redirect goes to path. done names one of the notices.
func (v *visit) redirect(path, done string) error {
	if done != "" {
		path += "?done=" + done
	}
	http.Redirect(v.w, v.r, path, http.StatusSeeOther)
	return nil
}

func (v *visit) query(name string) string { return strings.TrimSpace(v.r.URL.Query().Get(name)) }

func pluginPath(name string) string { return "/plugins/" + url.PathEscape(name) }
