package web

import (
	"net/http"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

type rollbackPage struct {
	subject
	Plan  types.WriteResult
	Error string
}

func (v *visit) newRollbackPage(from string) (rollbackPage, error) {
	s, err := v.subject("")
	if err != nil {
		return rollbackPage{}, trace.Wrap(err)
	}
	plan, err := v.API.RollBack(v.ctx, types.RollbackRequest{Plugin: s.Metadata.Name, From: from, DryRun: true})
	return rollbackPage{subject: s, Plan: plan}, trace.Wrap(err)
}

func (v *visit) rollbackPage() error {
	page, err := v.newRollbackPage("")
	if err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "rollback", "Roll back "+page.Metadata.Name, page)
}

// rollBack undoes the rotation that the page showed, so a second click undoes no other.
func (v *visit) rollBack() error {
	from := v.r.PostForm.Get("from")
	page, err := v.newRollbackPage(from)
	if err != nil {
		return trace.Wrap(err)
	}
	_, err = v.API.RollBack(v.ctx, types.RollbackRequest{Plugin: page.Metadata.Name, From: from})
	if err == nil {
		return v.redirect(page.Path, "rolled-back")
	}
	page.Error = v.explain(err)
	return render(v, statusOf(err), "rollback", "Roll back "+page.Metadata.Name, page)
}
