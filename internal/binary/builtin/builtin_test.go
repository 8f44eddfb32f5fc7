package builtin

import (
	"slices"
	"testing"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/jira"
	"github.com/plugsafe/plugsafe/lib/plugins/pagerduty"
	"github.com/plugsafe/plugsafe/lib/plugins/plugintest"
	"github.com/plugsafe/plugsafe/lib/plugins/webhook"
)

func conform(t *testing.T, typ plugins.Type, vendor *standin.Vendor, kind types.CredentialKind) {
	vendor.Accept("good")
	plugintest.Run(t, plugintest.Config{
		Type:            typ,
		Vendor:          vendor,
		Settings:        vendor.Settings,
		Credential:      types.NewCredential(kind, vendor.ID, types.NewSecret("good")),
		Strict:          true,
		StatusIsSuccess: typ.Name == "webhook" && vendor.Settings("")["format"] == "",
	})
}

func TestEveryTypeConformsWithEveryKindOfCredential(t *testing.T) {
	clock := clockwork.NewRealClock()
	for _, typ := range Types() {
		for _, kind := range typ.Credentials {
			if kind == types.CredentialPrivateKey {
				continue // Each vendor registers a key in its own way, so the type's own tests run the suite.
			}
			t.Run(typ.Name+"/"+string(kind), func(t *testing.T) {
				vendors := standin.All(clock)
				i := slices.IndexFunc(vendors, func(v *standin.Vendor) bool { return v.Type == typ.Name })
				require.GreaterOrEqual(t, i, 0, "the type has no stand-in")
				vendor := vendors[i]
				if typ.Name == "jira" && kind == types.CredentialAPIToken {
					vendor = standin.NewJiraDataCenter(clock) // Cloud takes no personal token.
				}
				conform(t, typ, vendor, kind)
			})
		}
	}
}

func TestTheOtherAPIsOfATypeConformToo(t *testing.T) {
	clock := clockwork.NewRealClock()
	for name, c := range map[string]struct {
		typ    plugins.Type
		vendor *standin.Vendor
	}{
		"Jira Data Center": {jira.Type(), standin.NewJiraDataCenter(clock)},
		"PagerDuty events": {pagerduty.Type(), standin.NewPagerDutyEvents(clock)},
		"Splunk":           {webhook.Type(), standin.NewSplunk(clock)},
		"Elastic":          {webhook.Type(), standin.NewElastic(clock)},
		"Sumo Logic":       {webhook.Type(), standin.NewSumoLogic(clock)},
	} {
		t.Run(name, func(t *testing.T) { conform(t, c.typ, c.vendor, c.vendor.Kind) })
	}
}
