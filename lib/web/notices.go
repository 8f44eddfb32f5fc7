package web

import (
	"crypto/hmac"
	"encoding/base64"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// maxNoticeBytes fits, in base64 and signed, into the 4 KiB that a browser keeps of a cookie.
const maxNoticeBytes = 2900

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
	"sync":               "The plugin syncs now. The status below shows when it has.",
	"pause":              "The plugin stops. It keeps its credentials, its inventory and the events that wait.",
	"resume":             "The plugin starts again.",
	"rotation-started":   "The rotation was asked for. Its steps show below.",
	"rotation-abandoned": "The rotation is being abandoned.",
	"rotation-resumed":   "Rotation goes on.",
	"password-changed":   "Your password was changed, and your other sessions have ended.",
	"passkey-added":      "The passkey was added.",
	"passkey-removed":    "The passkey was removed, and your other sessions have ended.",
	"session-ended":      "That session has ended.",
	"sessions-ended":     "Your other sessions have ended.",
	"signed-out":         "You are signed out.",
}

// cautions are notices of a change that may have been a slip.
var cautions = map[string]string{
	"twin":      "That secret is not a new one. It keeps its age and retires nothing. Do not revoke it at the vendor.",
	"goes-back": "That is an older secret of this plugin, which goes back to it. It retires nothing.",
	"expired":   "The expiry date that you gave has passed. The credential is shown as expired, and retires nothing.",
}

// redirectAfterWrite is [visit.redirect] with the server's notices, and the cautions that a write calls for.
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
	v.carryNotices(slices.Concat(result.Warnings, result.Notices))
	return v.redirect(pluginPath(result.Plugin)+"?"+query.Encode(), "")
}

func (v *visit) cautions() []string {
	var texts []string
	for _, name := range slices.Sorted(maps.Keys(cautions)) {
		if slices.Contains(v.r.URL.Query()["caution"], name) {
			texts = append(texts, cautions[name])
		}
	}
	return append(texts, v.takeNotices()...)
}

// carryNotices keeps the server's own sentences for the next page. They travel in a
// cookie that is signed with the session, so that nobody else can put words on a page.
func (v *visit) carryNotices(sentences []string) {
	if len(sentences) == 0 {
		return
	}
	lines := text.Clip(strings.Join(sentences, "\n"), maxNoticeBytes)
	payload := base64.RawURLEncoding.EncodeToString([]byte(lines))
	v.setCookie(noticesCookie, types.NewSecret(payload+"."+v.signNotices(payload)))
}

// takeNotices returns them once, to the page that follows a write and not to a tab that polls.
func (v *visit) takeNotices() []string {
	payload, signature, carried := strings.Cut(v.cookie(noticesCookie).Reveal(), ".")
	if !carried || v.session.IsZero() || v.query("done") == "" {
		return nil
	}
	v.setCookie(noticesCookie, types.Secret{})
	lines, err := base64.RawURLEncoding.DecodeString(payload)
	if err != nil || !hmac.Equal([]byte(signature), []byte(v.signNotices(payload))) {
		return nil
	}
	return strings.Split(string(lines), "\n")
}

func (v *visit) signNotices(payload string) string { return sign(v.session, "notices:"+payload) }
