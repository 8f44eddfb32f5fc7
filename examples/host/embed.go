package main

import (
	"context"
	"errors"

	"github.com/tink-crypto/tink-go/v2/tink"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/examples/discord"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/okta"
)

// embed adds Plugsafe to the host's gRPC server. The caller then calls Run.
func embed(ctx context.Context, rpc *grpc.Server, etcd *clientv3.Client, rootKey tink.AEAD) (*auth.Server, error) {
	roles := map[string]types.Role{"web": types.RoleProxy, "operations": types.RoleAdmin}
	server, err := auth.New(ctx, auth.Config{
		Etcd:    etcd,
		Prefix:  "/host/plugsafe/",
		RootKey: rootKey,
		Types:   []plugins.Type{okta.Type(), discord.Type()},
		Authenticator: auth.AuthenticatorFunc(func(ctx context.Context) (auth.Caller, error) {
			name, team, ok := whoCalls(ctx) // The host's own idea of a caller.
			if !ok {
				return auth.Caller{}, errors.New("no client certificate")
			}
			return auth.Caller{Name: name, Role: roles[team]}, nil
		}),
	})
	if err != nil {
		return nil, err
	}
	server.RegisterGRPC(rpc)
	return server, nil
}
