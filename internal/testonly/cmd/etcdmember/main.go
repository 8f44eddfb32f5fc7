// Etcdmember is the etcd server of the version in go.mod, for the tests and
// benchmarks that need members as processes. It takes etcd's own flags.
package main

import (
	"os"

	"go.etcd.io/etcd/server/v3/etcdmain"
)

func main() { etcdmain.Main(os.Args) }
