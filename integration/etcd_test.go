package integration

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"net/url"
	"os"
	"sync"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.uber.org/zap"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
)

// certs writes ca.pem, and server.pem and client.pem, each with its key.
func writeCerts(ts *testscript.TestScript, _ bool, _ []string) {
	bundle, err := pki.GenerateCA(time.Now())
	ts.Check(err)
	ca, err := pki.ParseCA(bundle)
	ts.Check(err)
	caBlock, _ := pem.Decode(bundle)
	server, err := ca.ServerCertificate(time.Now(), time.Hour)
	ts.Check(err)
	serverKey, err := x509.MarshalPKCS8PrivateKey(server.PrivateKey)
	ts.Check(err)
	issue := func(_ context.Context, req types.IdentityRequest) ([]byte, error) {
		_, certificates, err := ca.SignIdentity(req, time.Now())
		return certificates, err
	}
	req := types.IdentityRequest{Name: "client", Role: "none", TTL: time.Hour}
	client, err := pki.Request(context.Background(), issue, req)
	ts.Check(err)
	serverCertPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate[0]})
	serverKeyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: serverKey})
	for name, content := range map[string][]byte{
		"ca.pem":     pem.EncodeToMemory(caBlock),
		"client.pem": client,
		"server.pem": append(serverCertPEM, serverKeyPEM...),
	} {
		ts.Check(os.WriteFile(ts.MkAbs(name), content, 0o600))
	}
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
