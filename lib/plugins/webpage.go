package plugins

import (
	"bytes"
	"cmp"
	"net/http"
	"regexp"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
)

// expectation is what a caller will do with a successful reply.
type expectation int

const (
	wantJSON expectation = iota
	// wantAnything is for a caller who may take the status alone for success.
	wantAnything
)

// judgeSuccess fails a reply with a good status that is a web page. A gateway
// that wants a person to sign in answers so, whatever it is sent.
func (a *API) judgeSuccess(reply *http.Response, body []byte, want expectation) *types.VendorError {
	if want == wantAnything && a.takesPages() {
		return nil
	}
	precedent := a.Env.Link.Precedent
	if want == wantJSON {
		precedent = nil
	}
	if !isWebPage(reply.Header, body) {
		precedent.End()
		return nil
	}
	if precedent.Excuse(a.pageWarning()) {
		return nil
	}
	return a.pageFailure()
}

func (a *API) takesPages() bool {
	return a.AllowHTML || strings.Contains(a.Header.Get("Accept"), "html")
}

func (a *API) pageFailure() *types.VendorError {
	failure := a.Failure(types.VendorUnexpected, "answered with a web page, as a gateway's sign-in page does")
	failure.Hint = strings.TrimSpace("Check the address, and let the server past any gateway. " + a.HTMLHint)
	return failure
}

func (a *API) pageWarning() string {
	return a.Vendor + " answers with a web page. That counts as success for a plugin from the first release, " +
		"but a gateway's sign-in page would look the same, so no credential is retired. " +
		cmp.Or(a.HTMLHint, "Check that its work arrives.")
}

// blockedByGateway is the failure for a 403 that is a web page, which comes from
// a firewall and not from the API. Those block events for their content too.
func (a *API) blockedByGateway(reply *http.Response) *types.VendorError {
	reason := types.VendorForbidden
	isDelivery := a.Env.Running && reply.Request != nil && reply.Request.Method != http.MethodGet
	if isDelivery {
		reason = types.VendorRefused
	}
	failure := a.Failure(reason, "answered with a web page (403), as a gateway or a firewall does")
	failure.Hint = "Let the server past it, or grant the credential the permission."
	failure.Status = reply.StatusCode
	return failure
}

var (
	htmlRoot = regexp.MustCompile(`(?i)<(!doctype html|html)[\s>]`)
	htmlTag  = regexp.MustCompile(
		`(?i)<!--|<(head|body|title|meta|link|script|style|form|input|iframe|div|span|center|h[1-6]|p|a|b|br)[\s/>]`)
)

// isWebPage goes by the body too. Many servers call a bare "OK" HTML, and some
// gateways call their pages something else.
func isWebPage(header http.Header, body []byte) bool {
	const sniffBytes = 4096
	start := body[:min(len(body), sniffBytes)]
	isJSON := bytes.IndexAny(bytes.TrimSpace(start), `{["`) == 0
	if isJSON {
		return false
	}
	contentType := strings.ToLower(header.Get("Content-Type"))
	switch {
	case strings.Contains(contentType, "html"):
		return bytes.ContainsRune(body, '<')
	case strings.Contains(contentType, "xml"):
		return htmlRoot.Match(start)
	}
	return htmlRoot.Match(start) || htmlTag.Match(start)
}
