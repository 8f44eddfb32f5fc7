package manager

import (
	"fmt"
	"time"
)

// excuse is why a rejection of the newest match is to be expected, and is no trouble yet.
type excuse int

const (
	noExcuse excuse = iota
	// beingReplaced: the vendor may have ended it for a successor that is on its way. The
	// plugin waits with its status as it is, and the rotation alone tries credentials.
	beingReplaced
	// newAndAlone: it is seconds old, and has ended its predecessor. The plugin waits for it.
	newAndAlone
	// newBesideOld: it is minutes old. The plugin is running on an older one meanwhile.
	newBesideOld
	// notRegistered: it is a key that the server has made, and that has never worked.
	notRegistered
)

// excuse is noExcuse unless the newest match is rejected.
func (s *supervisor) excuse() excuse {
	newest := s.view.newest()
	if newest == nil || !s.rejections.has(newest.job) {
		return noExcuse
	}
	if s.view.rotation.IsReplacing() || (s.rotor != nil && s.rotor.task.Replaces) {
		return beingReplaced
	}
	if s.view.awaitsRegistration(newest) {
		return notRegistered
	}
	switch until, alone := s.view.rotation.SettlesBy(newest.job.sequence); {
	case s.alarm.dueOrWakeAt(until):
		return noExcuse
	case alone:
		return newAndAlone
	}
	return newBesideOld
}

// pauses holds if no older match is tried, as that is likely to be as dead.
func (e excuse) pauses() bool { return e == beingReplaced || e == newAndAlone }

func (v *view) awaitsRegistration(m *match) bool {
	return m.needsRegistering && m == v.newest() && v.plugin.Progress.Registered < m.job.sequence
}

// registrationWait is the pause between the tries of a key, which a person may be registering just now.
func registrationWait(age time.Duration) time.Duration {
	switch {
	case age < 5*time.Minute:
		return 5 * time.Second
	case age < 24*time.Hour:
		return time.Minute
	}
	return postponement
}

// warningOf is empty for an excuse that status.rotation explains.
func (s *supervisor) warningOf(e excuse) string {
	switch e {
	case notRegistered:
		return fmt.Sprintf("The vendor does not accept key %[1]s yet. Register its public half there: "+
			"plugsafe public-key %[1]s", s.view.newest().name)
	case newBesideOld:
		return fmt.Sprintf("The vendor rejects the new credential %s, as it may for some minutes. "+
			"The plugin uses the old one meanwhile.", s.view.newest().name)
	}
	return ""
}

// noteEndOfReplacement has the newest match checked anew once a rotation that may have
// ended it is over. So a plugin that is locked out shows that at once, and one whose
// credential has survived is not held to a rejection.
func (s *supervisor) noteEndOfReplacement(fresh *view) {
	if s.view.rotation.IsReplacing() && !fresh.rotation.IsReplacing() && fresh.newest() != nil {
		s.stopActive()
		s.rejections.forget(fresh.newest().job)
	}
}
