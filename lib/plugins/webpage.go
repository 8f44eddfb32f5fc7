package plugins

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/http"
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
	isPage := isWebPage(reply.Header, body)
	if want == wantAnything && a.takesPages() {
		return nil
	}
	precedent := a.Env.Link.Precedent
	if want == wantJSON {
		precedent = nil
	}
	if !isPage {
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
	return a.Vendor + " answers with a web page. That counts as success, as it always has for this plugin, " +
		"but a gateway's sign-in page would look the same, so no credential is retired. " +
		cmp.Or(a.HTMLHint, "Check that its work arrives.")
}

// isWebPage goes by the body too. Many servers call a bare "OK" HTML, and some
// gateways call their pages something else.
func isWebPage(header http.Header, body []byte) bool {
	const sniffBytes = 1024
	start := bytes.TrimPrefix(body[:min(len(body), sniffBytes)], []byte("\ufeff"))
	start = bytes.ToLower(bytes.TrimSpace(start))
	if strings.Contains(strings.ToLower(header.Get("Content-Type")), "html") {
		return bytes.ContainsRune(body, '<') && !json.Valid(body)
	}
	isXHTML := bytes.HasPrefix(start, []byte("<")) && bytes.Contains(start, []byte("<html"))
	return isXHTML || strings.HasPrefix(http.DetectContentType(start), "text/html")
}
