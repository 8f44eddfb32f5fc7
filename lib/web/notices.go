package web

import (
	"maps"
	"net/url"
	"slices"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
)

// notices are what a page can say after a change. A link can choose among them, and cannot add to them.
var notices = map[string]string{
	"created":            "The plugin was added.",
	"connected":          "The plugin is connected.",
	"saved":              "The settings were saved.",
	"rotated":            "The credential was added. The status below shows when the plugin runs on it.",
	"rolled-back":        "The older credential works, and the plugin goes back to it.",
	"credential-deleted": "The credential was deleted.",
	"deleted":            "The plugin was deleted, with its credentials and its inventory.",
	"deletions-accepted": "The deletion was accepted. The plugin syncs now, and deletes what is still missing.",
	"signed-out":         "You are signed out.",
}

// cautions are notices of a change that may have been a slip.
var cautions = map[string]string{
	"twin":      "That secret is not a new one. It keeps its age and retires nothing. Do not revoke it at the vendor.",
	"goes-back": "That is an older secret of this plugin, which goes back to it. It retires nothing.",
	"expired":   "The expiry date that you gave has passed. The credential is shown as expired, and retires nothing.",
}

// redirectAfterWrite is [visit.redirect] with the cautions that a write of credentials calls for.
func (v *visit) redirectAfterWrite(
	done string, result types.WriteResult, given ...types.PluginStaticCredentials,
) error {
	query := url.Values{"done": {done}}
	for _, twin := range result.Twins {
		if twin.GoesBack {
			query.Add("caution", "goes-back")
		} else {
			query.Add("caution", "twin")
		}
	}
	for _, credential := range given {
		if lineup.HasExpired(credential.Metadata, v.Clock.Now()) {
			query.Add("caution", "expired")
		}
	}
	return v.redirect(pluginPath(result.Plugin)+"?"+query.Encode(), "")
}

func (v *visit) cautions() []string {
	var texts []string
	for _, name := range slices.Sorted(maps.Keys(cautions)) {
		if slices.Contains(v.r.URL.Query()["caution"], name) {
			texts = append(texts, cautions[name])
		}
	}
	return texts
}
