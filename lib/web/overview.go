package web

import (
	"net/http"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/plugins/standing"
)

// overview is a plugin with its credentials, newest first.
type overview struct {
	subject
	Timeline []timelineEntry
	// CanRollBack means that there is an older match.
	CanRollBack bool
}

type timelineEntry struct {
	standing.Credential
	// RevokedOnDeletion means that deleting the record also ends the credential at the vendor.
	RevokedOnDeletion bool
}

// Unregistered can hold beside IsInUse, for a plugin's only key.
func (e timelineEntry) Unregistered() bool { return e.State == standing.Unregistered }

// Warning leaves out what the section on rotation says.
func (o overview) Warning() string {
	return strings.TrimSpace(strings.Replace(o.Status.Warning, o.Status.Rotation.Obstacle, "", 1))
}

// newestMatch is nil if the plugin has no credential that it could use.
func (o overview) newestMatch() *timelineEntry {
	for i, entry := range o.Timeline {
		if entry.Matches && !entry.Damaged {
			return &o.Timeline[i]
		}
	}
	return nil
}

// find returns an entry without a name if there is no such credential.
func (o overview) find(name string) timelineEntry {
	for _, entry := range o.Timeline {
		if entry.Metadata.Name == name {
			return entry
		}
	}
	return timelineEntry{}
}

func (v *visit) overview(tab string) (overview, error) {
	s, err := v.subject(tab)
	if err != nil {
		return overview{}, trace.Wrap(err)
	}
	credentials, _, err := v.API.ListPluginStaticCredentials(v.ctx, types.CredentialQuery{Plugin: s.Metadata.Name})
	page := overview{subject: s, CanRollBack: len(lineup.Matches(&s.Plugin, credentials)) > 1}
	for _, c := range standing.Of(&s.Plugin, credentials, v.Clock.Now()) {
		page.Timeline = append(page.Timeline, timelineEntry{
			Credential:        c,
			RevokedOnDeletion: s.revokedOnDeletion(c.CredentialInfo),
		})
	}
	return page, trace.Wrap(err)
}

func (v *visit) pluginPage() error {
	page, err := v.overview("overview")
	if err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "plugin", page.Metadata.Name, page)
}
