package builtin

import (
	"slices"
	"testing"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/lib/plugins/plugintest"
)

func TestEveryTypeConformsWithEveryKindOfCredential(t *testing.T) {
	for _, typ := range Types() {
		for _, kind := range typ.Credentials {
			t.Run(typ.Name+"/"+string(kind), func(t *testing.T) {
				vendors := standin.All(clockwork.NewRealClock())
				i := slices.IndexFunc(vendors, func(v *standin.Vendor) bool { return v.Type == typ.Name })
				require.GreaterOrEqual(t, i, 0, "the type has no stand-in")
				vendor := vendors[i]
				vendor.Accept("good")
				plugintest.Run(t, plugintest.Config{
					Type:       typ,
					Vendor:     vendor,
					Settings:   vendor.Settings,
					Credential: types.NewCredential(kind, vendor.ID, types.NewSecret("good")),
				})
			})
		}
	}
}
