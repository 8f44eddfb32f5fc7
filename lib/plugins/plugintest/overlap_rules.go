package plugintest

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// overlapRules are for rotators with List and Revoke. The last one ends the first
// successor, which leaves the vendor with the credentials that it began with.
var overlapRules = []rotatorRule{
	{"ListShowsTheOrdersName", listShowsTheOrdersName},
	{"UnclearListIsAnError", unclearListIsAnError},
	{"UnclearRevocationIsAnError", unclearRevocationIsAnError},
	{"RevokeEndsThatOneAlone", revokeEndsThatOneAlone},
}

func listShowsTheOrdersName(r *rotation) error {
	next, err := r.first()
	if err != nil {
		return err
	}
	_, err = r.find(next)
	return err
}

// eachUnclearTurn lets each of a call's requests in turn be the first that gets one
// of the faults. It ends with a call that the vendor answers in full.
func (r *rotation) eachUnclearTurn(faults map[string]misbehaviour, call func(vendor http.Handler) error) error {
	for turn := range int64(maxTurns) {
		for name, fault := range faults {
			vendor := &sickVendor{vendor: r.cfg.Vendor, when: from(turn), misbehave: fault}
			err := call(vendor)
			if vendor.requests.Load() <= turn {
				return nil
			}
			if err == nil || trace.IsNotFound(err) {
				return fmt.Errorf("after %s at request %d: want an error other than NotFound", name, turn+1)
			}
		}
	}
	return nil
}

// unclearListIsAnError keeps the manager from taking an orphan for absent.
func unclearListIsAnError(r *rotation) error {
	faults := unclearReplies()
	faults[`"{}"`] = emptyObject
	return r.eachUnclearTurn(faults, func(vendor http.Handler) error {
		_, err := r.list(vendor)
		return err
	})
}

// unclearRevocationIsAnError allows "{}", which some vendors document for a deletion.
func unclearRevocationIsAnError(r *rotation) error {
	spare, err := r.succeed(r.live)
	if err != nil {
		return err
	}
	id, err := r.find(spare)
	if err != nil {
		return err
	}
	return r.eachUnclearTurn(unclearReplies(), func(vendor http.Handler) error {
		return r.revoke(vendor, r.live, id)
	})
}

// revokeEndsThatOneAlone goes as a second rotation does: a credential that Plugsafe
// made makes the next, which then revokes it.
func revokeEndsThatOneAlone(r *rotation) error {
	old, err := r.first()
	if err != nil {
		return err
	}
	next, err := r.succeed(old.credential)
	if err != nil {
		return fmt.Errorf("a new credential must be able to make its own successor: %w", err)
	}
	if err := r.revokeAndVerify(old, next.credential); err != nil {
		return err
	}
	return r.revokeAndVerify(next, r.live)
}

func (r *rotation) revokeAndVerify(doomed successor, survivor types.Credential) error {
	id, err := r.find(doomed)
	if err != nil {
		return err
	}
	want, err := r.heldIDs()
	if err != nil {
		return err
	}
	want = slices.DeleteFunc(want, func(held string) bool { return held == id })

	if err := r.revoke(r.cfg.Vendor, survivor, id); err != nil {
		return fmt.Errorf("in Revoke: %w", err)
	}
	if r.logIn(doomed.credential) == nil {
		return errors.New("the revoked credential still works")
	}
	if err := errors.Join(r.logIn(survivor), r.logIn(r.live)); err != nil {
		return fmt.Errorf("the rotator's Revoke ended another credential: %w", err)
	}
	if err := r.revoke(r.cfg.Vendor, survivor, id); err != nil && !trace.IsNotFound(err) {
		return fmt.Errorf("a second Revoke must return nil or trace.NotFound: %w", err)
	}
	held, err := r.heldIDs()
	if err == nil && !slices.Equal(held, want) {
		return fmt.Errorf("after Revoke, List shows %q, want %q", held, want)
	}
	return err
}
