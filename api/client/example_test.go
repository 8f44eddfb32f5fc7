package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/exampleserver"
)

// This rotates a plugin's token. With several addresses, the client would use
// whichever server answers.
func Example() {
	server := exampleserver.Start() // It stands for a running server.
	defer server.Stop()

	identity, err := client.LoadIdentity(server.IdentityFile)
	if err != nil {
		log.Panic(err)
	}
	c, err := client.New(client.Config{Addrs: []string{server.Addr}, TLS: identity})
	if err != nil {
		log.Panic(err)
	}
	defer c.Close()

	for _, token := range []string{"a typo", "the new token"} {
		var credential types.PluginStaticCredentials
		credential.Spec.Credentials.APIToken = types.NewSecret(token)
		options := types.WriteOptions{RetireAfter: 24 * time.Hour}
		result, err := c.CreatePluginStaticCredentials(context.Background(), "crm", credential, options)
		if failure, ok := errors.AsType[*types.VendorError](err); ok {
			fmt.Println("nothing changed:", failure.Reason)
			continue
		}
		if err != nil {
			log.Panic(err)
		}
		fmt.Println("added", result.Added)
	}
	// Output:
	// nothing changed: rejected
	// added [crm-2]
}
