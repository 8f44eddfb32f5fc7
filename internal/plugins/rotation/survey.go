package rotation

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	// madeByPlugsafe starts the names of all that any Plugsafe makes.
	madeByPlugsafe = "plugsafe-"
	maxOthers      = 50
)

// namePrefix is the same for all that this plugin makes at this destination, and for nothing else.
func (s *Snapshot) namePrefix() string {
	plugin := s.stored.Plugin
	sum := sha256.Sum256([]byte(plugin.Label() + s.typ.Destination(plugin.Spec.Settings)))
	return fmt.Sprintf("%s%x-", madeByPlugsafe, sum[:4])
}

func (s *Snapshot) newName() string { return s.namePrefix() + strings.ToLower(rand.Text()[:12]) }

// survey is one list of the vendor's credentials.
type survey struct {
	listed []plugins.Listed
	// stored has, by ID, the names of stored credentials that were recognised.
	stored map[string]string
}

// survey recognises the newest match, whose secret current is.
func (s *Snapshot) survey(listed []plugins.Listed, current types.Credential) survey {
	seen := survey{listed: listed, stored: map[string]string{}}
	if s.entryOf(s.newestDigest()) != nil {
		// Its entry may lack an ID. If someone has copied its name, the real one must be met first.
		i := slices.IndexFunc(listed, func(l plugins.Listed) bool { return s.isOurs(l) && l.MayBe(current) })
		if i > 0 {
			listed[0], listed[i] = listed[i], listed[0]
		}
	} else if found := s.candidatesFor(listed, current); len(found) == 1 {
		seen.stored[found[0].ID] = s.newest().Metadata.Name
	}
	return seen
}

// candidatesFor returns those that a credential which is not in the ledger may be.
func (s *Snapshot) candidatesFor(listed []plugins.Listed, credential types.Credential) []plugins.Listed {
	return slices.DeleteFunc(slices.Clone(listed), func(l plugins.Listed) bool {
		return s.isOurs(l) || slices.Contains(s.Revoked, l.ID) || !l.MayBe(credential)
	})
}

func (s *Snapshot) isOurs(l plugins.Listed) bool {
	return s.findEntry(func(e *entry) bool { return e.ID == l.ID || e.Name == l.Name }) != nil
}

// adopt notes the IDs of the ledger's entries, and what else the vendor holds. A name
// that only this plugin makes, and that it has no record of, stops a scheduled rotation.
// It does not stop a person's, or a thief could keep a leaked credential valid by naming one so.
func (e *edit) adopt(seen survey) {
	e.Others = nil
	var strangers []string
	for _, l := range seen.listed {
		if slices.Contains(e.Revoked, l.ID) {
			continue
		}
		if e.isOurs(l) {
			e.recognise(l)
			continue
		}
		other := shown(l.ID, l.Name, l.Expires)
		other.Credential = seen.stored[l.ID]
		if len(e.Others) < maxOthers {
			e.Others = append(e.Others, other)
		}
		isKnown := other.Credential != "" || slices.Contains(e.Past, l.Name)
		if strings.HasPrefix(l.Name, e.namePrefix()) && !isKnown {
			strangers = append(strangers, other.Name)
		}
	}
	if len(strangers) == 0 {
		return
	}
	strangers = strangers[:min(len(strangers), remembered)]
	for _, name := range strangers {
		e.Past = remember(e.Past, name)
	}
	finding := fmt.Sprintf("%s holds %s, named as only this plugin names them, and unknown here. "+
		"The store has gone back in time, or a copy of it is running.", e.typ.Title, strangers[0])
	why := e.motive()
	if why.Request == "" && e.Handover != nil {
		why = e.Handover.motive
	}
	if why.Request == "" {
		e.holdFor(hold{Message: finding + " " + e.howToResume()})
	} else {
		e.reportStep(types.StepReconcile, why, "%s Unless that copy uses it, revoke it there.", finding)
	}
}

// recognise gives an entry its ID, if it has none. An ID that is known is never changed
// on a name's word, as anyone can copy a name.
func (e *edit) recognise(l plugins.Listed) {
	if e.findEntry(func(known *entry) bool { return known.ID == l.ID }) != nil {
		return
	}
	if named := e.entryNamed(l.Name); named.ID == "" {
		named.identify(l.ID, l.Expires)
	} else if len(e.Others) < maxOthers {
		e.Others = append(e.Others, shown(l.ID, l.Name, l.Expires))
	}
}

func (e *entry) identify(id string, expires time.Time) {
	e.ID = id
	e.Expires = expires
	e.Misses = 0
	e.LookAt = time.Time{}
}

func (e *entry) describe() string { return lineup.AtVendor(shown(e.ID, e.Name, e.Expires)) }

// shown makes a vendor's text fit for a status.
func shown(id, name string, expires time.Time) types.VendorCredential {
	return types.VendorCredential{
		ID:      text.Clip(text.Line(id), types.MaxNameBytes),
		Name:    text.Clip(text.Line(name), types.MaxNameBytes),
		Expires: expires,
	}
}

// noteRevoked records that the vendor no longer has the credential with that ID.
func (e *edit) noteRevoked(id string) {
	e.Revoked = remember(e.Revoked, id)
	e.Others = slices.DeleteFunc(e.Others, func(other types.VendorCredential) bool { return other.ID == id })
	if made := e.findEntry(func(made *entry) bool { return made.ID == id }); made != nil {
		e.forget(made)
	}
}
