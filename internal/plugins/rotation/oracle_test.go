package rotation

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/testonly/keyvendor"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// firstSync is how long the plugin takes to do any work, after its check has passed.
const firstSync = 10 * time.Second

// pluginModel stands in for the supervisor. It goes by what the vendor really holds.
type pluginModel struct {
	// key is the one that it runs on, if that is its newest, and since is from when.
	key   string
	since time.Time
	// started is its last start, and hasSynced says whether it has ever synced on key.
	started   time.Time
	hasSynced bool
}

func (p *pluginModel) restart() { p.started = time.Time{} }

func (p *pluginModel) isAboutToChange(s *simulation) bool {
	return p.key == "" || s.Clock.Since(p.started) < firstSync
}

func (s *simulation) observe(snapshot *Snapshot) Work {
	p, now := &s.plugin, s.Clock.Now()
	key, found := s.newestKey(snapshot)
	if !found || !key.Ended.IsZero() || now.Sub(key.Made) < s.account.Lag {
		*p = pluginModel{}
		return Work{Failing: true}
	}
	if p.key != key.ID {
		*p = pluginModel{key: key.ID, since: now}
	}
	if p.started.IsZero() {
		p.started = now
	}
	work := Work{RunsOn: snapshot.newest().Sequence, Done: now.Sub(p.started) >= firstSync}
	p.hasSynced = p.hasSynced || work.Done
	if snapshot.Overlap(work.RunsOn) > 0 {
		work.Since = p.since
	}
	return work
}

func (s *simulation) digestOf(snapshot *Snapshot, key keyvendor.Key) string {
	return lineup.Digest(snapshot.stored.Plugin.Label(), s.account.Credential(key.Secret))
}

func (s *simulation) newestKey(snapshot *Snapshot) (_ keyvendor.Key, found bool) {
	for _, key := range s.account.Keys() {
		if s.digestOf(snapshot, key) == snapshot.newestDigest() {
			return key, true
		}
	}
	return keyvendor.Key{}, false
}

// oracle is what the checks remember.
type oracle struct {
	// overlap is the shortest that anyone has asked for.
	overlap time.Duration
	// swapIsLost excuses a plugin without a credential, and swapsInDoubt forbids another swap.
	swapIsLost   bool
	swapsInDoubt int
	// aimed has the keys whose revocation was found in order when it was stored.
	aimed []string
	// written is all that was stored or shown, and givenUp what a person was told stays valid.
	written, givenUp strings.Builder
}

func (o *oracle) note(status types.RotationStatus) { fmt.Fprintf(&o.written, "%+v\n", status) }

func (o *oracle) lose(call keyvendor.Call, answer error) {
	if call.Verb == keyvendor.Make && answer == nil {
		o.swapIsLost = true
	}
}

// checkCall judges a request as it leaves.
func (s *simulation) checkCall(call keyvendor.Call) {
	if call.Verb == keyvendor.Make && s.account.Model == types.RotationSwap {
		if s.oracle.swapsInDoubt++; s.oracle.swapsInDoubt > 1 {
			s.fail("a swap was sent again")
		}
	}
	if call.Verb != keyvendor.Revoke {
		return
	}
	snapshot := s.load()
	keys := s.account.Keys()
	key := keys[slices.IndexFunc(keys, func(key keyvendor.Key) bool { return key.ID == call.ID })]
	isStored := len(snapshot.namesOf(s.digestOf(snapshot, key))) > 0
	switch {
	case slices.ContainsFunc(s.foreign, func(foreign keyvendor.Key) bool { return foreign.ID == key.ID }):
		s.fail("%s is someone else's", key.ID)
	case !key.Ordered && !s.policy.RevokePasted:
		s.fail("%s was pasted, and is revoked without consent", key.ID)
	case isStored && !slices.Contains(s.oracle.aimed, key.ID):
		s.fail("%s is revoked before that was stored", key.ID)
	}
}

// checkChange judges a write once it is stored.
func (s *simulation) checkChange(change services.RotationChange) {
	o := &s.oracle
	fmt.Fprintf(&o.written, "%s\n%+v\n", change.State, change.Events)
	for _, event := range change.Events {
		s.logf("%s %s: %s", event.Type, event.Details["step"], event.Message)
		if event.Type == events.RotationDone {
			o.givenUp.WriteString(event.Message)
		}
	}
	if change.Promote != nil {
		s.tally["rotations"]++
		o.swapIsLost = false
		o.swapsInDoubt = 0
	}
	if len(change.Revoking) == 0 {
		return
	}
	id := s.load().Handover.Target.ID
	if slices.Contains(o.aimed, id) {
		return
	}
	o.aimed = append(o.aimed, id)
	worked := s.Clock.Since(s.plugin.since)
	if s.plugin.key == "" || s.plugin.key == id || !s.plugin.hasSynced || worked < o.overlap {
		s.fail("%s is revoked too early: the plugin has been on %q for %v", id, s.plugin.key, worked)
	}
}

// checkPluginCanWork holds between any two tasks.
func (s *simulation) checkPluginCanWork() {
	if misuse := s.account.Misuse(); len(misuse) > 0 {
		s.fail("%s", misuse[0])
	}
	snapshot := s.load()
	for _, key := range s.account.Valid() {
		digest := s.digestOf(snapshot, key)
		isOnItsWay := snapshot.IsReplacing() && snapshot.Attempt != nil && snapshot.Attempt.Candidate == digest
		if digest == snapshot.newestDigest() || isOnItsWay {
			return
		}
	}
	if s.account.Model != types.RotationSwap || !s.oracle.swapIsLost {
		s.fail("the plugin's newest credential is not valid")
	}
}

func (s *simulation) checkEnd() {
	snapshot := s.load()
	inUse, _ := s.newestKey(snapshot)
	if !inUse.Ordered || !inUse.Ended.IsZero() {
		s.fail("the plugin does not end on a valid key that Plugsafe made")
	}
	for _, key := range s.account.Keys() {
		isValid := key.Ended.IsZero()
		isForeign := slices.ContainsFunc(s.foreign, func(foreign keyvendor.Key) bool { return foreign.ID == key.ID })
		wasGivenUp := strings.Contains(s.oracle.givenUp.String(), key.Name)
		switch {
		case isForeign && !isValid:
			s.fail("%s was someone else's", key.ID)
		case key.Ordered && isValid && key.ID != inUse.ID && !wasGivenUp:
			s.fail("%s is ours, and is still valid", key.ID)
		case strings.Contains(s.oracle.written.String(), key.Secret):
			s.fail("the secret of %s was written out", key.ID)
		}
	}
	if left := len(snapshot.matches) - 1; s.account.Model.Overlaps() && left != len(snapshot.Leftovers) {
		s.fail("%d old credentials are stored, and %d are reported", left, len(snapshot.Leftovers))
	}
}
