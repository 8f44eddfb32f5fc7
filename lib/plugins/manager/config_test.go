package manager_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/manager"
)

func TestNewNamesWhatIsMissing(t *testing.T) {
	backend := storetest.New(t).Local
	for want, cfg := range map[string]manager.Config{
		"needs Backend":    {Types: []plugins.Type{storetest.Type()}},
		"needs Types":      {Backend: backend},
		"needs Check, Run": {Backend: backend, Types: []plugins.Type{storetest.Type()}},
	} {
		_, err := manager.New(cfg)
		require.ErrorContains(t, err, want)
	}
}
