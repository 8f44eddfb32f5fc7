// Package exampleserver starts an auth server for Example functions, which have no
// testing.TB to give to package authtest.
package exampleserver

import (
	"context"
	"log"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/tink-crypto/tink-go/v2/aead"
	"github.com/tink-crypto/tink-go/v2/keyset"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/grpcserver"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/embedded"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Server has one plugin, called "crm". Its vendor rejects the token "a typo", and no other.
type Server struct {
	Auth *auth.Server
	// Addr is the address of the gRPC service.
	Addr string
	// IdentityFile has the proxy's role.
	IdentityFile string
	// Stop ends the server and deletes its files.
	Stop func()
}

// Start starts a server that does not run its plugins. It exits if that fails.
func Start() *Server {
	ctx := context.Background()
	quiet := logrus.New()
	quiet.SetLevel(logrus.ErrorLevel)
	dir := must(os.MkdirTemp("", "plugsafe-example"))
	etcd := must(embedded.Start(ctx, embedded.Config{Dir: filepath.Join(dir, "etcd"), NoFsync: true, Log: quiet}))
	server := must(auth.New(ctx, auth.Config{
		Etcd:    etcd.Client,
		RootKey: must(aead.New(must(keyset.NewHandle(aead.AES256GCMKeyTemplate())))),
		Types:   []plugins.Type{crmType()},
		Network: plugins.NetworkLoopbackOnly,
		Log:     quiet,
	}))
	createCRM(ctx, server)

	listener := must(new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0"))
	rpc := grpcserver.New(server, server.Ready)
	go func() { _ = rpc.Serve(listener) }()
	stop := func() {
		grpcserver.Stop(rpc)
		etcd.Close()
		_ = os.RemoveAll(dir)
	}
	return &Server{
		Auth:         server,
		Addr:         listener.Addr().String(),
		IdentityFile: writeIdentity(ctx, server, dir),
		Stop:         stop,
	}
}

func crmType() plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{Name: "crm", Credentials: []types.CredentialKind{types.CredentialAPIToken}},
		Check: func(ctx context.Context, env *plugins.Env) error {
			credential, err := env.Credential(ctx)
			if credential.APIToken.Reveal() == "a typo" {
				return &types.VendorError{Reason: types.VendorRejected, Message: "The CRM rejected the token."}
			}
			return err
		},
		Run: func(context.Context, *plugins.Env) error { return nil },
	}
}

func createCRM(ctx context.Context, server *auth.Server) {
	var first types.PluginStaticCredentials
	first.Spec.Credentials.APIToken = types.NewSecret("the first token")
	proxy := server.WithRoles(auth.Caller{Name: "setup", Role: types.RoleProxy})
	must(proxy.CreatePlugin(ctx, types.PluginRequest{
		Plugin:      types.Plugin{Metadata: types.Metadata{Name: "crm"}, Spec: types.PluginSpec{Type: "crm"}},
		Credentials: []types.PluginStaticCredentials{first},
	}))
}

func writeIdentity(ctx context.Context, server *auth.Server, dir string) (path string) {
	admin := server.WithRoles(auth.Caller{Name: "setup", Role: types.RoleAdmin})
	request := types.IdentityRequest{Name: "automation", Role: types.RoleProxy, TTL: time.Hour}
	path = filepath.Join(dir, "automation.pem")
	if err := os.WriteFile(path, must(pki.Request(ctx, admin.IssueIdentity, request)), 0o600); err != nil {
		log.Fatal(err)
	}
	return path
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
