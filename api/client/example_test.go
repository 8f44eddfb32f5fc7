package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
)

// This rotates a plugin's token through whichever of two servers answers.
func Example() {
	identity, err := client.LoadIdentity("automation.pem")
	if err != nil {
		log.Fatal(err)
	}
	c, err := client.New(client.Config{Addrs: []string{"auth-1:3025", "auth-2:3025"}, TLS: identity})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	var credential types.PluginStaticCredentials
	credential.Spec.Credentials.APIToken = types.NewSecret("the new token")
	result, err := c.CreatePluginStaticCredentials(context.Background(), "okta", credential, types.WriteOptions{RetireAfter: 24 * time.Hour})
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		fmt.Println("nothing changed:", failure.Reason, failure.Hint)
		return
	}
	fmt.Println(result.Added, err)
}
