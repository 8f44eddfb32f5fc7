package web

import (
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/signin/handover"
)

// minLoginLifetime is the least that a browser's session must have left, as a login ends with it.
const minLoginLifetime = time.Hour

type cliLoginPage struct {
	Mark string
	// CancelURL tells the command line to stop waiting.
	CancelURL string
}

func (v *visit) cliLoginPage() error {
	req, err := handover.ParseRequest(v.r.URL.Query())
	if err != nil {
		return trace.Wrap(err)
	}
	account, err := v.API.GetAccount(v.ctx, v.session)
	if err != nil {
		return trace.Wrap(err)
	}
	if v.Clock.Until(account.Session.Expires) < minLoginLifetime {
		return v.divert("/login")
	}
	// The form's answer leads to the command line.
	policy := strings.Replace(contentSecurityPolicy, "form-action 'self'", "form-action 'self' "+req.Origin(), 1)
	v.w.Header().Set("Content-Security-Policy", policy)
	page := cliLoginPage{Mark: req.Mark(), CancelURL: req.ReturnURL(types.Secret{})}
	return render(v, http.StatusOK, "cli_login", "Sign in on a command line", page)
}

func (v *visit) approveCLILogin() error {
	req, err := handover.ParseRequest(v.r.URL.Query())
	if err != nil {
		return trace.Wrap(err)
	}
	code, err := v.API.ApproveLogin(v.ctx, v.session, req.KeyDigest)
	if err != nil {
		return trace.Wrap(err)
	}
	return v.redirect(req.ReturnURL(code), "")
}

func (v *visit) probe() error { return reply(v, http.StatusOK, handover.Probe{Plugsafe: true}) }

func (v *visit) tradeLoginCode() error {
	var trade handover.Trade
	if err := json.NewDecoder(v.r.Body).Decode(&trade); err != nil {
		return reply(v, http.StatusBadRequest, handover.Failure{Error: "The request is malformed."})
	}
	certificates, err := v.API.CompleteLogin(v.ctx, types.NewSecret(trade.Code), trade.PublicKey)
	if err != nil {
		return reply(v, statusOf(err), handover.Failure{Error: v.explain(err)})
	}
	addrs := strings.Fields(strings.ReplaceAll(v.PublicAuthAddr, ",", " "))
	result := handover.Result{Certificates: string(certificates), AuthAddrs: addrs}
	return reply(v, http.StatusOK, result)
}

// reply is [render] for a program.
func reply[T any](v *visit, status int, body T) error {
	v.w.Header().Set("Content-Type", "application/json")
	v.w.WriteHeader(status)
	_ = json.NewEncoder(v.w).Encode(body)
	return nil
}
