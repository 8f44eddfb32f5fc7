package auth

import (
	"slices"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/internal/plugins/slips"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// warnings tells of what looks like a slip in a request that has succeeded. A secret or an
// address that the vendor has accepted is none.
func (w *saving) warnings() []string {
	var all []string
	if typ, err := w.server.registry.Get(w.req.Plugin.Spec.Type); err == nil {
		all = w.slipsInSettings(typ)
	}
	if w.req.Options.NoCheck {
		for _, resource := range w.req.Credentials {
			_ = resource.CheckAndSetDefaults(resource.Metadata.Labels[types.PluginLabel]) // It trims.
			all = append(all, slips.InCredential(resource.Spec.Credentials))
		}
	}
	return slices.Compact(slices.DeleteFunc(all, func(warning string) bool { return warning == "" }))
}

func (w *saving) slipsInSettings(typ *pluginhost.Type) []string {
	settings, err := typ.CheckSettings(w.req.Plugin.Spec.Settings)
	if err != nil {
		return nil
	}
	var all []string
	if lineup.DeliversEvents(&typ.PluginType) {
		for pattern := range strings.SplitSeq(settings[plugins.EventsSetting().Name], ", ") {
			all = append(all, slips.InEventPattern(pattern))
		}
	}
	if advice, isLikely := typ.AddressAdvice(settings); isLikely && w.req.Options.NoCheck {
		all = append(all, advice)
	}
	return all
}
