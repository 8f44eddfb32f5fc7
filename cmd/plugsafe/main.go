// Plugsafe stores the credentials that an auth server's plugins need, and runs those plugins.
package main

import (
	"os"

	"github.com/plugsafe/plugsafe/internal/binary/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:])) }
