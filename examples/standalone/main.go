// Standalone uses Plugsafe's storage and its manager, and nothing else of it: no
// auth server and no gRPC service. It stores a plugin, starts the manager, rotates
// the plugin's token, and lets a day pass on a fake clock.
package main

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"
	"github.com/tink-crypto/tink-go/v2/tink"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/manager"
	"github.com/plugsafe/plugsafe/lib/services"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

func main() {
	etcd, stopEtcd := startEtcd()
	defer stopEtcd()
	run(context.Background(), etcd, newRootKey(), clockwork.NewFakeClock())
}

func run(ctx context.Context, etcd *clientv3.Client, rootKey tink.AEAD, clock *clockwork.FakeClock) {
	pluginTypes := []plugins.Type{crmType()}
	backend := must(local.Open(ctx, local.Config{Etcd: etcd, RootKey: rootKey, Types: pluginTypes, Clock: clock}))
	pluginsService := local.NewPluginsService(backend)
	credentialsService := local.NewPluginStaticCredentialsService(backend)
	operator := services.Actor{User: "operator"} // The name in the audit log.

	// A plugin is stored together with its first credential.
	must(pluginsService.CreatePlugin(ctx, operator, services.PluginChange{
		Plugin:      &types.Plugin{Metadata: types.Metadata{Name: "crm"}, Spec: types.PluginSpec{Type: "crm"}},
		Credentials: []types.PluginStaticCredentials{token("first token")},
	}))

	// The manager looks the credential up when it starts.
	pluginManager := must(manager.New(manager.Config{
		Backend: backend, Types: pluginTypes, Clock: clock, Log: quietLog(),
	}))
	ctx, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { backend.Run(ctx) })
	running.Go(func() { pluginManager.Run(ctx) })
	crm := func() *services.StoredPlugin { return must(pluginsService.GetPlugin(ctx, "crm")) }
	await(func() bool { return crm().Status.Code == types.StatusRunning })
	fmt.Println("Running on", crm().Status.Credential)

	// It moves the plugin to a newer credential at once.
	rotated := must(credentialsService.CreatePluginStaticCredentials(
		ctx, operator, "crm", token("second token"), types.WriteOptions{RetireAfter: 24 * time.Hour}))
	await(func() bool { return crm().Status.Credential == rotated.Added[0] })
	fmt.Println("Running on", crm().Status.Credential, "with", crm().CredentialNames, "stored")

	// When that has worked for a day, it retires the old one.
	await(func() bool {
		clock.Advance(time.Hour)
		return len(crm().CredentialNames) == 1
	})
	fmt.Println("Running on", crm().Status.Credential, "with", crm().CredentialNames, "stored")
	printAuditLog(ctx, backend)
}

func token(secret string) types.PluginStaticCredentials {
	var credential types.PluginStaticCredentials
	credential.Spec.Credentials.APIToken = types.NewSecret(secret)
	return credential
}

// crmType is a plugin type whose vendor is a list of two tokens.
func crmType() plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{Name: "crm", Credentials: []types.CredentialKind{types.CredentialAPIToken}},
		Check: func(ctx context.Context, env *plugins.Env) error {
			credential, err := env.Credential(ctx)
			if err != nil {
				return err
			}
			if !slices.Contains([]string{"first token", "second token"}, credential.APIToken.Reveal()) {
				return &types.VendorError{Reason: types.VendorRejected, Message: "The CRM rejected the token."}
			}
			return nil
		},
		Run: func(ctx context.Context, _ *plugins.Env) error {
			<-ctx.Done()
			return nil
		},
	}
}

func printAuditLog(ctx context.Context, backend *local.Backend) {
	newestFirst, _, err := backend.AuditLog().SearchEvents(ctx, types.EventQuery{})
	check(err)
	fmt.Println("The audit log:")
	for _, event := range slices.Backward(newestFirst) {
		line := fmt.Sprintf("  %s: %s %s", event.User, event.Type, event.Name)
		if event.Message != "" {
			line += " (" + event.Message + ")"
		}
		fmt.Println(line)
	}
}

func quietLog() logrus.FieldLogger {
	log := logrus.New()
	log.SetLevel(logrus.WarnLevel)
	return log
}
