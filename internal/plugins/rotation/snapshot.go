package rotation

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/internal/util/window"
	"github.com/plugsafe/plugsafe/lib/services"
)

// Concerns reports whether the engine has anything to do with plugin.
func Concerns(plugin *services.StoredPlugin) bool {
	return plugin.Policy().AtVendor || plugin.Rotating.HasState || plugin.Rotating.Request.ID != ""
}

// Snapshot is a plugin's rotation as the store held it at one read.
type Snapshot struct {
	state
	stored services.Rotation
	typ    *pluginhost.Type
	policy types.RotationPolicy
	window window.Window
	// matches are the credentials that the plugin selects and that decrypt, newest first.
	matches []types.CredentialInfo
}

// Load decodes what was read. A state that does not decode counts as damaged.
func Load(typ *pluginhost.Type, stored services.Rotation) *Snapshot {
	s := &Snapshot{stored: stored, typ: typ, policy: stored.Plugin.Policy()}
	s.window, _ = window.Parse(s.policy.Window) // It was valid when it was stored.
	s.matches = slices.DeleteFunc(
		lineup.Matches(&stored.Plugin.Plugin, stored.Credentials),
		func(c types.CredentialInfo) bool { return s.digestOf(c) == "" },
	)
	if stored.State != nil && json.Unmarshal(stored.State, &s.state) != nil {
		s.state = state{}
		s.stored.Damaged = true
	}
	return s
}

func (s *Snapshot) name() string { return s.stored.Plugin.Metadata.Name }

func (s *Snapshot) digestOf(c types.CredentialInfo) string { return s.stored.Digests[c.Metadata.Name] }

// newest is empty if there is no match.
func (s *Snapshot) newest() types.CredentialInfo {
	if len(s.matches) == 0 {
		return types.CredentialInfo{}
	}
	return s.matches[0]
}

func (s *Snapshot) newestDigest() string { return s.digestOf(s.newest()) }

// namesOf returns the names of the stored credentials that have a digest, newest first.
func (s *Snapshot) namesOf(digest string) []string {
	var names []string
	for _, c := range s.stored.Credentials {
		if digest != "" && s.digestOf(c) == digest {
			names = append(names, c.Metadata.Name)
		}
	}
	return names
}

func (s *Snapshot) matchWith(sequence int64) (_ types.CredentialInfo, found bool) {
	i := slices.IndexFunc(s.matches, func(c types.CredentialInfo) bool { return c.Sequence == sequence })
	if i < 0 {
		return types.CredentialInfo{}, false
	}
	return s.matches[i], true
}

// findEntry is nil if the ledger has none that is wanted.
func (s *Snapshot) findEntry(wanted func(*entry) bool) *entry {
	if i := slices.IndexFunc(s.Ledger, wanted); i >= 0 {
		return s.Ledger[i]
	}
	return nil
}

func (s *Snapshot) entryNamed(name string) *entry {
	return s.findEntry(func(e *entry) bool { return e.Name == name })
}

func (s *Snapshot) entryOf(digest string) *entry {
	return s.findEntry(func(e *entry) bool { return digest != "" && e.Digest == digest })
}

// isOrphan holds for what Plugsafe has made and has no use for. In doubt it does not:
// a record that is damaged could be that of any entry, and may be mended.
func (s *Snapshot) isOrphan(e *entry) bool {
	if s.Attempt != nil && s.Attempt.Name == e.Name {
		return s.Attempt.Step == types.StepReconcile
	}
	mayBeIt := func(c types.CredentialInfo) bool {
		isUnreadable := s.digestOf(c) == "" && (c.Sequence == 0 || c.Sequence == e.Sequence)
		return isUnreadable || s.digestOf(c) == e.Digest
	}
	return e.Digest == "" || !slices.ContainsFunc(s.stored.Credentials, mayBeIt)
}

// mayAct reports whether the vendor may be asked to change something. News must be
// settled first, as it may forbid that.
func (s *Snapshot) mayAct() bool {
	hasNews := s.Timeline != s.stored.Timeline || s.Request != s.stored.Plugin.Rotating.Request.ID
	return s.Hold == nil && !hasNews
}

func (s *Snapshot) overlap() time.Duration {
	if s.Handover.Overlap > 0 {
		return s.Handover.Overlap
	}
	return s.policy.OverlapOrDefault()
}

// Overlap is how long the plugin must work on the credential with that sequence number
// before older ones are revoked, or 0 if none are to be.
func (s *Snapshot) Overlap(sequence int64) time.Duration {
	if s == nil || s.Handover == nil || sequence < s.Handover.New {
		return 0
	}
	return s.overlap()
}

// IsReplacing reports whether the vendor may have ended the newest match for a successor
// that is on its way. A rejection of it is then to be expected.
func (s *Snapshot) IsReplacing() bool {
	switch {
	case s == nil:
		return false
	case s.Attempt != nil:
		return !s.Attempt.Model.Overlaps() && !s.Attempt.Overtime && s.Attempt.Replaces == s.newestDigest()
	}
	return s.Hold != nil && !s.Hold.ReplyBy.IsZero()
}

// SettlesBy returns until when a rejection of the credential with that sequence number may
// only mean that it is new. alone says that its predecessor has ended.
func (s *Snapshot) SettlesBy(sequence int64) (until time.Time, alone bool) {
	if s == nil || s.Settling.Sequence != sequence {
		return time.Time{}, false
	}
	return s.Settling.Until, s.Settling.Alone
}

func (s *Snapshot) runsOnNewest(work Work) bool {
	return work.RunsOn != 0 && work.RunsOn == s.newest().Sequence
}
