package web

import (
	"net/http"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

type rollbackPage struct {
	subject
	Plan types.WriteResult
	// Removed are the credentials that the plan names.
	Removed []timelineEntry
	Error   string
}

func (v *visit) newRollbackPage(from string) (rollbackPage, error) {
	o, err := v.overview("")
	if err != nil {
		return rollbackPage{}, trace.Wrap(err)
	}
	plan, err := v.API.RollBack(v.ctx, types.RollbackRequest{Plugin: o.Metadata.Name, From: from, DryRun: true})
	page := rollbackPage{subject: o.subject, Plan: plan}
	for _, name := range plan.Removed {
		entry := o.find(name)
		entry.Metadata.Name = name // It may be newer than the overview.
		// A credential can revoke only those of its own kind.
		entry.RevokedOnDeletion = entry.RevokedOnDeletion && entry.Kind == o.find(plan.RolledBackTo).Kind
		page.Removed = append(page.Removed, entry)
	}
	return page, trace.Wrap(err)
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
	result, err := v.API.RollBack(v.ctx, types.RollbackRequest{Plugin: page.Metadata.Name, From: from})
	if err == nil {
		return v.redirectAfterWrite("rolled-back", result)
	}
	page.Error = v.explain(err)
	return render(v, statusOf(err), "rollback", "Roll back "+page.Metadata.Name, page)
}
