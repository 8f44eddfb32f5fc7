package web

import (
	"net/url"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
)

// SSOCallbackPath follows the public address in the redirect address to register with the provider.
const SSOCallbackPath = ssoPath + "/callback"

const ssoPath = "/login/sso"

func (v *visit) ssoRequest() types.SSORequest {
	return types.SSORequest{RedirectURL: v.PublicURL + SSOCallbackPath, Browser: v.browserKey()}
}

// beginSSO is behind a link and no form, as our policy keeps a form from leading to another host.
func (v *visit) beginSSO() error {
	next := ownOr(v.query("next"), "")
	if !strings.EqualFold(v.host(), v.public.Hostname()) {
		// The provider returns to the public address, so the cookies must be that one's.
		return v.redirect(v.PublicURL+ssoPath+nextQuery(next), "")
	}
	target, err := v.API.BeginSSO(v.ctx, v.ssoRequest())
	if err != nil {
		return v.refuseLogin(v.newLoginPage(), err)
	}
	v.setCookie(nextCookie, types.NewSecret(url.QueryEscape(next)))
	return v.redirect(target, "")
}

func (v *visit) completeSSO() error {
	next, _ := url.QueryUnescape(v.cookie(nextCookie).Reveal())
	v.setCookie(nextCookie, types.Secret{})
	session, err := v.API.CompleteSSO(v.ctx, types.SSOCallback{
		SSORequest: v.ssoRequest(),
		State:      types.NewSecret(v.query("state")),
		Code:       types.NewSecret(v.query("code")),
		Error:      v.query("error"),
	})
	if err != nil {
		page := v.newLoginPage()
		page.Query = nextQuery(next)
		return v.refuseLogin(page, err)
	}
	return v.enter(session, next)
}
