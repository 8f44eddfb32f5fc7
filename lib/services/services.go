// Package services defines what Plugsafe's layers ask of each other, and reads
// and writes resource documents.
//
// [Plugins] and [PluginStaticCredentials] are the API, with its lifecycle rules.
// The gRPC client and the auth server's in-process API both implement them, so
// code that takes one works with either.
//
// The other interfaces are the storage beneath that API. The auth server and the
// plugin manager depend on them, and package local implements them on etcd. No
// other module can, so they may gain methods. Each of their writes commits
// together with its audit events, and each secret that they return is covered by one.
package services

import (
	"context"
	"iter"

	"github.com/plugsafe/plugsafe/api/types"
)

// Plugins stores plugins. A plugin and its first credentials are created
// together, and deleted together.
type Plugins interface {
	CreatePlugin(ctx context.Context, req types.PluginRequest) (types.WriteResult, error)
	UpdatePlugin(ctx context.Context, req types.PluginRequest) (types.WriteResult, error)
	ApplyPlugin(ctx context.Context, req types.PluginRequest) (types.WriteResult, error)
	GetPlugin(ctx context.Context, name string) (types.Plugin, error)
	ListPlugins(ctx context.Context, query types.PluginQuery) ([]types.Plugin, string, error)
	DeletePlugin(ctx context.Context, name string) error
}

// PluginStaticCredentials stores credentials, each of which belongs to one plugin.
type PluginStaticCredentials interface {
	CreatePluginStaticCredentials(
		ctx context.Context, plugin string, credentials types.PluginStaticCredentials, options types.WriteOptions,
	) (types.WriteResult, error)
	GetPluginStaticCredentials(ctx context.Context, name string) (types.PluginStaticCredentials, error)
	GetPluginStaticCredentialsByLabels(
		ctx context.Context, labels map[string]string,
	) ([]types.PluginStaticCredentials, error)
	ListPluginStaticCredentials(
		ctx context.Context, query types.CredentialQuery,
	) ([]types.CredentialInfo, string, error)
	DeletePluginStaticCredentials(ctx context.Context, name string) error
}

// All yields every item of a paged list. An error is the last thing it yields.
func All[T any](list func(types.Page) ([]T, string, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for page := (types.Page{Size: 1000}); ; {
			items, next, err := list(page)
			if err != nil {
				var zero T
				yield(zero, err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			if next == "" {
				return
			}
			page.Token = next
		}
	}
}
