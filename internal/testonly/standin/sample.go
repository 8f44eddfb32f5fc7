package standin

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
)

// Sample returns a resource file for a plugin called name, whose stand-in listens at url.
func Sample(v *Vendor, name, url, secret string) string {
	var file strings.Builder
	fmt.Fprintf(&file, "kind: plugin\nversion: v1\nmetadata:\n  name: %s\n", name)
	fmt.Fprintf(&file, "spec:\n  type: %s\n  settings:\n", v.Type)
	settings := v.Settings(url)
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		fmt.Fprintf(&file, "    %s: %q\n", key, settings[key])
	}
	fmt.Fprintf(&file, "---\nkind: plugin_static_credentials\nversion: v1\nspec:\n  credentials:\n    %s:", v.Kind)
	switch v.Kind {
	case types.CredentialAPIToken:
		fmt.Fprintf(&file, " %s\n", secret)
	case types.CredentialBasicAuth:
		fmt.Fprintf(&file, "\n      username: %s\n      password: %s\n", v.ID, secret)
	case types.CredentialOAuthClientSecret:
		fmt.Fprintf(&file, "\n      client_id: %s\n      client_secret: %s\n", v.ID, secret)
	case types.CredentialPrivateKey:
		key := v.Credential(secret).PrivateKey
		fmt.Fprintf(&file, "\n      client_id: %s\n      key_id: %q\n      key: |\n", key.ClientID, key.KeyID)
		for line := range strings.Lines(key.Key.Reveal()) {
			file.WriteString("        " + line)
		}
	}
	return file.String()
}
