package cli

import (
	"fmt"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// leakOverlap is the longest --overlap that is taken for the answer to a leak, and waited out.
const leakOverlap = time.Minute

type vendorFlags struct {
	AtVendor bool     `help:"Have the next credential made at the vendor now, and the old one revoked after the overlap."`
	Overlap  duration `help:"How long the new one must work first, in place of the policy's. With a minute or less, as after a leak, wait for the revocation too." placeholder:"DURATION"`
	Abandon  bool     `help:"Give up the rotation that is under way or failing. The old credential is not revoked."`
	Resume   bool     `help:"Let the schedule go on after it has stopped to wait for a person."`
}

func (c *rotateCmd) rotateAtVendor(s *session, api *client.Client) error {
	overlap := time.Duration(c.Overlap)
	f, err := s.steer(api, types.RotationRequest{Plugin: c.Plugin, Action: types.RotationStart, Overlap: overlap})
	if err != nil {
		return trace.Wrap(err)
	}
	s.say("plugin/%s: rotation at the vendor requested", c.Plugin)
	s.spinner.await("Waiting for the rotation's next step")
	timeout := c.timeoutOr(rotationTimeout)
	isLeak := overlap > 0 && overlap <= leakOverlap
	switch {
	case c.NoWait:
		return nil
	case isLeak:
		return f.awaitRevocation(timeout)
	}
	return f.awaitMove(timeout)
}

// awaitMove ends by saying what becomes of the credentials that the plugin has left.
func (f *follower) awaitMove(timeout time.Duration) error {
	if err := f.follow(timeout, progress.runsOnNew); err != nil {
		return trace.Wrap(err)
	}
	s := f.session
	s.say("plugin/%s is running on %s", f.name(), f.switchedTo)
	if !f.isInHandover() {
		return nil // The steps have said that the old one has ended.
	}
	stored, _, err := f.api.ListPluginStaticCredentials(s.ctx, types.CredentialQuery{Plugin: f.name()})
	if err != nil {
		return f.goesOn(err)
	}
	matches := lineup.Matches(&f.plugin, stored)
	for _, old := range matches[lineup.Index(matches, f.switchedTo)+1:] {
		s.say("%s", describeFate(f.plugin, old))
	}
	s.say("Until then, 'plugsafe rollback %s' goes back.", f.name())
	return nil
}

func describeFate(plugin types.Plugin, old types.CredentialInfo) string {
	name := old.Metadata.Name
	when := "after the overlap"
	if at := plugin.Status.Rotation.RevokeAt; !at.IsZero() {
		when = "at " + formatTime(at)
	}
	_, isOurs := lineup.MadeAtVendor(plugin.Status.Rotation, name)
	switch {
	case isOurs:
		return fmt.Sprintf("%s will be revoked at the vendor %s, if the plugin goes on working.", name, when)
	case old.Generated || plugin.Policy().RevokePasted:
		return fmt.Sprintf("%s will be revoked at the vendor %s, if the plugin goes on working "+
			"and Plugsafe can tell which one it is there.", name, when)
	}
	return fmt.Sprintf("%s stays valid, as a person entered it and rotation.revoke_pasted is off. "+
		"Revoke it at the vendor yourself %s.", name, when)
}

// awaitRevocation fails unless the credential that may have leaked has ended. Either
// way it lists those that a thief may have made with it.
func (f *follower) awaitRevocation(timeout time.Duration) error {
	err := f.follow(timeout, progress.isThrough)
	if !f.hasMoved() {
		return trace.Wrap(err)
	}
	s, status := f.session, f.plugin.Status.Rotation
	s.say("plugin/%s is running on %s", f.name(), f.switchedTo)
	if err := s.showOthers(status); err != nil {
		return trace.Wrap(err)
	}
	if len(status.Others) > 0 {
		s.say("A thief can make credentials too. Revoke any of these that you do not know.")
	} else {
		s.say("A thief can make credentials too. Plugsafe has seen none, but cannot list them at every vendor.")
	}
	if err == nil && status.Obstacle != "" {
		return f.failure(status.Obstacle)
	}
	return trace.Wrap(err)
}

// request waits only until the manager has taken the action up.
func (c *rotateCmd) request(s *session, api *client.Client, action types.RotationAction, outcome string) error {
	f, err := s.steer(api, types.RotationRequest{Plugin: c.Plugin, Action: action})
	if err != nil {
		return trace.Wrap(err)
	}
	if c.NoWait {
		s.say("plugin/%s: the request to %s its rotation is stored", c.Plugin, action)
		return nil
	}
	isTakenUp := func(p progress) (bool, error) {
		isReported := p.done || action != types.RotationAbandon // Its event says what stays valid.
		return isReported && p.plugin.Status.Rotation.Request == p.request, nil
	}
	if err := f.follow(c.timeoutOr(time.Minute), isTakenUp); err != nil {
		return trace.Wrap(err)
	}
	s.say("plugin/%s: rotation %s", c.Plugin, outcome)
	if obstacle := f.plugin.Status.Rotation.Obstacle; obstacle != "" {
		s.note("warning: %s", text.Line(obstacle))
	}
	return nil
}
