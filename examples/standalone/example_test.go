package main

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func Example() {
	main()
	// Output:
	// Running on crm-1
	// Running on crm-2 with [crm-1 crm-2] stored
	// Running on crm-2 with [crm-2] stored
	// The audit log:
	//   operator: plugin.create crm
	//   operator: plugin.credentials.create crm-1 (not checked with the vendor)
	//   plugin-manager: plugin.credentials.read crm-1 (to start the plugin)
	//   plugin-manager: plugin.status crm
	//   operator: plugin.credentials.create crm-2 (not checked with the vendor)
	//   plugin-manager: plugin.credentials.read crm-2 (to start the plugin)
	//   plugin-manager: plugin.credentials.read crm-2 (to check it with the vendor)
	//   plugin-manager: plugin.credentials.delete crm-1 (retired, as crm-2 has worked for 24h)
}

func TestItLinksNeitherTheAuthServerNorItsGRPCService(t *testing.T) {
	output, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	require.NoError(t, err)
	linked := strings.Fields(string(output))
	require.Contains(t, linked, "github.com/plugsafe/plugsafe/lib/services/local")
	for _, unwanted := range []string{"lib/auth", "api/client", "api/gen/plugsafe/v1"} {
		require.NotContains(t, linked, "github.com/plugsafe/plugsafe/"+unwanted)
	}
}
