package web

import (
	"context"
	"net/url"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/hostname"
)

// passkeyButton has a script ask the browser for a passkey, and post the answer.
type passkeyButton struct {
	// Options are for the browser, in JSON. Without them, Obstacle says why there is no button.
	Options, Obstacle string
	// Elsewhere is set at a loopback address. It is the same page at localhost, which can have passkeys.
	Elsewhere string
}

func (v *visit) newPasskeyButton(
	page string, begin func(context.Context, types.PasskeyRequest) ([]byte, error), browser types.Secret,
) (passkeyButton, error) {
	if !hostname.IsAddress(v.host()) {
		options, err := begin(v.ctx, types.PasskeyRequest{Origin: v.origin(), Browser: browser})
		if trace.IsBadParameter(err) {
			return passkeyButton{Obstacle: sentence(err)}, nil
		}
		return passkeyButton{Options: string(options)}, trace.Wrap(err)
	}
	button := passkeyButton{Obstacle: "Passkeys need a host name, and these pages are at an IP address."}
	if hostname.IsLoopback(v.host()) {
		port := (&url.URL{Host: v.r.Host}).Port()
		button.Elsewhere = v.public.Scheme + "://" + strings.TrimSuffix("localhost:"+port, ":") + page
	}
	return button, nil
}

func (v *visit) passkeyAnswer(browser types.Secret) types.PasskeyAnswer {
	return types.PasskeyAnswer{
		PasskeyRequest: types.PasskeyRequest{Origin: v.origin(), Browser: browser},
		Credential:     []byte(v.r.PostForm.Get("credential")),
	}
}
