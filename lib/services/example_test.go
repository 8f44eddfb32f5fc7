package services_test

import (
	"fmt"
	"strings"

	"github.com/plugsafe/plugsafe/lib/services"
)

func ExampleReadPlugins() {
	_, err := services.ReadPlugins("okta.yaml", strings.NewReader(`
kind: plugin
version: v1
metadata: {name: okta}
spec: {type: okta}
---
kind: plugin_static_credentials
version: v1
spec:
  credentials:
    api_token: one
    api_token: two
`))
	fmt.Println(err)
	// Output: okta.yaml:12: spec.credentials.api_token is given twice
}
