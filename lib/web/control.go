package web

import (
	"net/http"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// control returns the handler of a button. The action's name is also that of its notice.
func control(action types.PluginAction) func(*visit) error {
	return func(v *visit) error {
		name := v.r.PathValue("plugin")
		if _, err := v.API.ControlPlugin(v.ctx, name, action); err != nil {
			return trace.Wrap(err)
		}
		return v.redirect(pluginPath(name), string(action))
	}
}

type checkPage struct {
	subject
	Checks []checkRow
	// Failed counts those that do not work.
	Failed int
}

type checkRow struct {
	types.CredentialCheck
	InUse bool
}

func (v *visit) check() error {
	s, err := v.subject("")
	if err != nil {
		return trace.Wrap(err)
	}
	checks, err := v.API.CheckPlugin(v.ctx, s.Metadata.Name)
	if err != nil {
		return trace.Wrap(err)
	}
	page := checkPage{subject: s}
	for _, check := range checks {
		isInUse := check.Credential == s.Status.Credential
		page.Checks = append(page.Checks, checkRow{CredentialCheck: check, InUse: isInUse})
		if !check.Works() {
			page.Failed++
		}
	}
	return render(v, http.StatusOK, "check", "Check of "+s.Metadata.Name, page)
}

// backToPlugin is for whoever opens the address of a result again.
func (v *visit) backToPlugin() error { return v.redirect(pluginPath(v.r.PathValue("plugin")), "") }
