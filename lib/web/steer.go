package web

import (
	"net/http"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
)

// steerings has, for each action, the start of its page's title and its notice.
var steerings = map[types.RotationAction]struct{ title, done string }{
	types.RotationStart:   {"Rotate the credential of ", "rotation-started"},
	types.RotationAbandon: {"Abandon the rotation of ", "rotation-abandoned"},
	types.RotationResume:  {"Resume the rotation of ", "rotation-resumed"},
}

// steerPage has a person confirm a [types.RotationRequest].
type steerPage struct {
	overview
	Action  types.RotationAction
	Form    *form
	Overlap *field
}

func (v *visit) newSteerPage() (steerPage, error) {
	action := types.RotationAction(v.r.PathValue("action"))
	if _, ok := steerings[action]; !ok {
		return steerPage{}, trace.NotFound("there is no such page")
	}
	o, err := v.overview("")
	if err != nil {
		return steerPage{}, trace.Wrap(err)
	}
	page := steerPage{overview: o, Action: action, Form: v.newForm()}
	if r := o.Rotation(); action == types.RotationStart && !r.Replaces() {
		page.Overlap = page.Form.add(field{
			Name: "overlap", Label: "Overlap", Optional: true,
			Placeholder: writtenDuration(r.Policy.OverlapOrDefault()),
			Help: "After a leak, give a short time like 1m, down to 1s. " +
				"The old credential is then revoked after that much work on the new one, whatever the window.",
		})
	}
	return page, nil
}

// LeavesOldValid is true if the credential to replace is not Plugsafe's to revoke.
func (p steerPage) LeavesOldValid() bool {
	_, isOurs := lineup.MadeAtVendor(p.Status.Rotation, p.Status.Credential)
	return !p.Policy().RevokePasted && !isOurs
}

func (p steerPage) render(v *visit, status int) error {
	return render(v, status, "rotation_"+string(p.Action), steerings[p.Action].title+p.Metadata.Name, p)
}

func (v *visit) steerPage() error {
	page, err := v.newSteerPage()
	if err != nil {
		return trace.Wrap(err)
	}
	return page.render(v, http.StatusOK)
}

func (v *visit) steer() error {
	page, err := v.newSteerPage()
	if err != nil {
		return trace.Wrap(err)
	}
	result, err := v.requestRotation(page)
	if err != nil {
		return page.render(v, page.Form.fail(err))
	}
	return v.redirectAfterWrite(steerings[page.Action].done, result)
}

func (v *visit) requestRotation(page steerPage) (types.WriteResult, error) {
	overlap, err := page.Overlap.duration()
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	req := types.RotationRequest{Plugin: page.Metadata.Name, Action: page.Action, Overlap: overlap}
	result, err := v.API.SteerRotation(v.ctx, req)
	return result, trace.Wrap(err)
}
