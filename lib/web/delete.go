package web

import (
	"net/http"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
)

func (v *visit) deletePluginPage() error {
	page, err := v.overview("")
	if err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "delete_plugin", "Delete "+page.Metadata.Name, page)
}

func (v *visit) deletePlugin() error {
	if err := v.API.DeletePlugin(v.ctx, v.r.PathValue("plugin")); err != nil {
		return trace.Wrap(err)
	}
	return v.redirect("/plugins", "deleted")
}

type deleteCredentialPage struct {
	subject
	Credential timelineEntry
	// Next is the newest match that would remain.
	Next              string
	NextHasSameSecret bool
	// Changed means that the person has confirmed a page that said something else.
	Changed bool
}

// Consequence stands for what the page says that the deletion does.
func (p deleteCredentialPage) Consequence() string {
	if !p.Credential.IsInUse {
		return "unused"
	}
	return "moves to " + p.Next
}

func (v *visit) newDeleteCredentialPage() (deleteCredentialPage, error) {
	o, err := v.overview("")
	if err != nil {
		return deleteCredentialPage{}, trace.Wrap(err)
	}
	page := deleteCredentialPage{subject: o.subject}
	var all []types.CredentialInfo
	for _, entry := range o.Timeline {
		all = append(all, entry.CredentialInfo)
		if entry.Metadata.Name == v.r.PathValue("credential") {
			page.Credential = entry
		} else if entry.Matches && !entry.IsPassedOver && !entry.Damaged && page.Next == "" {
			page.Next = entry.Metadata.Name
			page.NextHasSameSecret = lineup.IsTwin(page.Credential.CredentialInfo, entry.CredentialInfo)
		}
	}
	if page.Credential.Metadata.Name == "" {
		return page, trace.NotFound("this plugin has no such credential")
	}
	page.Credential.IsInUse = lineup.InUse(&o.Plugin, all) == page.Credential.Metadata.Name
	return page, nil
}

func (v *visit) deleteCredentialPage() error {
	page, err := v.newDeleteCredentialPage()
	if err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "delete_credential", "Delete "+page.Credential.Metadata.Name, page)
}

func (v *visit) deleteCredential() error {
	page, err := v.newDeleteCredentialPage()
	if err != nil {
		return trace.Wrap(err)
	}
	name := page.Credential.Metadata.Name
	if seen := v.r.PostForm.Get("consequence"); seen != "" && seen != page.Consequence() {
		page.Changed = true
		return render(v, http.StatusConflict, "delete_credential", "Delete "+name, page)
	}
	if err := v.API.DeletePluginStaticCredentials(v.ctx, name); err != nil {
		return trace.Wrap(err)
	}
	return v.redirect(page.Path, "credential-deleted")
}

func (v *visit) acceptDeletionsPage() error {
	page, err := v.subject("")
	if err != nil {
		return trace.Wrap(err)
	}
	return render(v, http.StatusOK, "accept_deletions", "Held deletion of "+page.Metadata.Name, page)
}

// acceptDeletions accepts those that the page showed, and none that have come since.
func (v *visit) acceptDeletions() error {
	name := v.r.PathValue("plugin")
	if err := v.API.AcceptDeletions(v.ctx, name, v.r.PostForm["id"]); err != nil {
		return trace.Wrap(err)
	}
	return v.redirect(pluginPath(name), "deletions-accepted")
}
