package integration

import (
	"context"
	"net/url"
	"sync"

	"github.com/rogpeppe/go-internal/testscript"
	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.uber.org/zap"

	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
)

// certs writes ca.pem, and server.pem and client.pem, each with its key.
func writeCerts(ts *testscript.TestScript, _ bool, _ []string) {
	ts.Check(etcdtest.WriteCertificates(ts.MkAbs(".")))
}

// etcd tls | password | stop
//
// It listens at $ETCD, and demands the client certificate from certs, or the
// user "plugsafe" with the password "etcd password", who has rights on the
// default prefix alone.
func startEtcd(ts *testscript.TestScript, _ bool, args []string) {
	if args[0] == "stop" {
		state(ts).stopEtcd()
		return
	}
	cfg := embed.NewConfig()
	address := url.URL{Scheme: "http", Host: etcdtest.FreeAddr()}
	if args[0] == "tls" {
		address.Scheme = "https"
		cfg.ClientTLSInfo = transport.TLSInfo{
			CertFile:       ts.MkAbs("server.pem"),
			KeyFile:        ts.MkAbs("server.pem"),
			TrustedCAFile:  ts.MkAbs("ca.pem"),
			ClientCertAuth: true,
		}
	}
	cfg.Dir = ts.MkAbs("external-etcd")
	cfg.UnsafeNoFsync = true
	cfg.EnableGRPCGateway = false
	cfg.BcryptCost = 4
	cfg.ListenClientUrls = []url.URL{address}
	cfg.AdvertiseClientUrls = []url.URL{address}
	cfg.ListenPeerUrls = nil
	cfg.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zap.NewNop())
	etcd, err := embed.StartEtcd(cfg)
	ts.Check(err)
	state(ts).stopEtcd = sync.OnceFunc(etcd.Close)
	ts.Defer(state(ts).stopEtcd)
	<-etcd.Server.ReadyNotify()
	ts.Setenv("ETCD", address.String())

	if args[0] == "password" {
		root := v3client.New(etcd.Server)
		defer root.Close()
		ts.Check(etcdtest.RequireUser(context.Background(), root, "plugsafe", "etcd password"))
	}
}
