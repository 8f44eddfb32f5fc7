package plugintest

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
)

type rotatorRule struct {
	name  string
	check func(*rotation) error
}

var rotatorRules = []rotatorRule{
	{"RotatorIsComplete", rotatorIsComplete},
	{"LookingChangesNothing", lookingChangesNothing},
	{"NewCredentialWorks", newCredentialWorks},
	{"ModelIsTheVendors", modelIsTheVendors},
	{"MakeIsSentOnce", makeIsSentOnce},
	{"UnclearMakeStaysUnknown", unclearMakeStaysUnknown},
	{"NewSecretDoesNotLeak", newSecretDoesNotLeak},
}

// rules leaves out those that would call a function which is missing.
func (r *rotation) rules() []rotatorRule {
	switch {
	case rotatorIsComplete(r) != nil:
		return rotatorRules[:1]
	case r.rotator.Model.Overlaps():
		return slices.Concat(rotatorRules, overlapRules)
	}
	return rotatorRules
}

func rotatorIsComplete(r *rotation) error { return pluginhost.CheckRotator(&r.cfg.Type, r.rotator) }

func lookingChangesNothing(r *rotation) error {
	before, err := r.heldIDs()
	if err != nil {
		return err
	}
	if r.rotator.Check != nil {
		if err := r.call(r.cfg.Vendor, r.live, r.rotator.Check); err != nil {
			return fmt.Errorf("the rotator's Check: %w", err)
		}
	}
	if err := r.logIn(r.live); err != nil {
		return fmt.Errorf("the rotator's Check or List ended the credential in use: %w", err)
	}
	after, err := r.heldIDs()
	if err == nil && !slices.Equal(before, after) {
		return fmt.Errorf("the rotator's Check or List changed the vendor's credentials from %q to %q", before, after)
	}
	return err
}

func newCredentialWorks(r *rotation) error {
	next, err := r.first()
	if err != nil {
		return err
	}
	if telltale(next.credential) == telltale(r.cfg.Credential) {
		return errors.New("the rotator's Make returned the credential in use")
	}
	if err := r.logIn(next.credential); err != nil {
		return fmt.Errorf("the type's Check fails with the new credential: %w", err)
	}
	return nil
}

// modelIsTheVendors matters both ways: the manager counts on an old credential that
// overlaps, and never revokes one that does not.
func modelIsTheVendors(r *rotation) error {
	if _, err := r.first(); err != nil {
		return err
	}
	err := r.logIn(r.cfg.Credential)
	switch overlaps := r.rotator.Model.Overlaps(); {
	case overlaps && err != nil:
		return fmt.Errorf("the old credential must outlive Make in the model %q: %w", r.rotator.Model, err)
	case !overlaps && err == nil:
		return fmt.Errorf("the old credential must end with Make in the model %q", r.rotator.Model)
	}
	return nil
}

// eachSpoiledMake judges one Make for each way of answering the request that makes.
func (r *rotation) eachSpoiledMake(faults map[string]misbehaviour, judge func(sent int, err error) error) error {
	sound, err := r.first()
	if err != nil {
		return err
	}
	order, err := r.unplaced()
	if err != nil {
		return err
	}
	var failures []error
	for name, fault := range faults {
		vendor := &spoiler{vendor: r.cfg.Vendor, misbehave: fault, writesLeft: sound.writes.count}
		_, err := r.place(vendor, r.live, order)
		if vendor.timesSent() == 0 {
			return errors.Join(errors.New("a second Make did not get as far as the first"), err)
		}
		if err := judge(vendor.timesSent(), err); err != nil {
			failures = append(failures, fmt.Errorf("in Make, after %s: %w", name, err))
		}
	}
	return errors.Join(failures...)
}

func makeIsSentOnce(r *rotation) error {
	faults := map[string]misbehaviour{
		"a 401":        answer(http.StatusUnauthorized, "application/json", "{}"),
		"a 429":        answer(http.StatusTooManyRequests, "application/json", "{}"),
		"a 500":        serverError,
		"a lost reply": dropConnection,
	}
	return r.eachSpoiledMake(faults, func(sent int, err error) error {
		switch {
		case sent > 1:
			return fmt.Errorf("the request was sent %d times", sent)
		case err == nil:
			return errors.New("want an error")
		}
		return nil
	})
}

// unclearReplies say nothing of what the vendor did.
func unclearReplies() map[string]misbehaviour {
	return map[string]misbehaviour{"a 500": serverError, "a lost reply": dropConnection, "a web page": signInPage}
}

// refusals tell the manager, as a status of 4xx does, that the vendor did nothing.
var refusals = []types.VendorReason{types.VendorRejected, types.VendorForbidden, types.VendorRefused}

func unclearMakeStaysUnknown(r *rotation) error {
	faults := unclearReplies()
	if !r.cfg.StatusIsSuccess {
		faults[`"{}"`] = emptyObject
	}
	return r.eachSpoiledMake(faults, func(_ int, err error) error {
		if err == nil {
			return errors.New("want an error, as nothing shows that it worked")
		}
		failure, ok := errors.AsType[*types.VendorError](err)
		if ok && (failure.Status/100 == 4 || slices.Contains(refusals, failure.Reason)) {
			return fmt.Errorf("the status %d with the reason %q says that the vendor did nothing, which is not known",
				failure.Status, failure.Reason)
		}
		return nil
	})
}

func newSecretDoesNotLeak(r *rotation) error {
	next, err := r.first()
	if err != nil {
		return err
	}
	order, err := r.unplaced()
	if err != nil {
		return err
	}
	echoes := map[string]misbehaviour{}
	for _, status := range []int{200, 400, 403, 500} {
		echoes[http.StatusText(status)] = echo(status, next.writes.lastReply)
	}
	if err := r.eachSpoiledMake(echoes, func(int, error) error { return nil }); err != nil {
		return err
	}
	if _, err := r.heldIDs(); err != nil {
		return err
	}
	said := r.said.String()
	if betrays(said, telltale(next.credential)) || betrays(said, telltale(order.Credential)) {
		return errors.New("a new secret, or one of its ends, is in an error, the log, an ID or a name")
	}
	return nil
}
