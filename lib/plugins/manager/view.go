package manager

import (
	"cmp"
	"time"

	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/internal/plugins/rotation"
	"github.com/plugsafe/plugsafe/lib/services"
)

// view is a plugin as the store held it at one read. It has no secret, not even
// an encrypted one. Attempts keep the view that they started with, so a view is
// replaced and never changed.
type view struct {
	plugin *services.StoredPlugin
	typ    *pluginhost.Type
	// matches are the credentials to run on, newest first. A plugin connected by
	// OAuth has one, without a name.
	matches []*match
	// copies are selected too, but have the secret of a newer match. Trying them as
	// well could only lock an account.
	copies []*match
	// damaged names the credentials that cannot be read. damagedNewest is one of
	// them that may have been the newest match.
	damaged       []string
	damagedNewest string
	// obstacle is set, and there are no matches, if the plugin cannot run at all.
	obstacle *verdict
	// rotation is nil unless [rotation.Concerns] the plugin.
	rotation *rotation.Snapshot
	// These mean that the type has the setting for that.
	deliversEvents, syncs bool
}

// match is a credential that the plugin's reference selects.
type match struct {
	job              job
	name             string
	created, expires time.Time
	retireAfter      time.Duration
	isPassword       bool
	// isGenerated means that Plugsafe made it, and needsRegistering that it did so for a
	// person to take to the vendor.
	isGenerated, needsRegistering bool
}

// job identifies a credential under one revision of a plugin. Whatever was
// learned about a job is void for any other.
type job struct {
	revision string
	sequence int64
}

// newest is nil if there is no match.
func (v *view) newest() *match {
	if len(v.matches) == 0 {
		return nil
	}
	return v.matches[0]
}

// newestName is [types.PluginStatus.NewestCredential].
func (v *view) newestName() string {
	if len(v.matches) == 0 {
		return ""
	}
	return cmp.Or(v.damagedNewest, v.newest().name)
}

// find is nil if j is not among the matches.
func (v *view) find(j job) *match {
	for _, m := range v.matches {
		if m.job == j {
			return m
		}
	}
	return nil
}

func (v *view) has(j job) bool { return v.find(j) != nil }

// withStatus returns the view as it is once update is stored.
func (v *view) withStatus(update services.StatusUpdate) *view {
	plugin := *v.plugin
	plugin.Status = update.Status
	plugin.Progress = update.Progress
	updated := *v
	updated.plugin = &plugin
	return &updated
}
