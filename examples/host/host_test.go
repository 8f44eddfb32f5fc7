package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"github.com/tink-crypto/tink-go/v2/aead"
	"github.com/tink-crypto/tink-go/v2/insecurecleartextkeyset"
	"github.com/tink-crypto/tink-go/v2/keyset"
	etcd "go.etcd.io/etcd/server/v3/embed"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
)

func TestMain(m *testing.M) {
	if os.Getenv("BE_THE_HOST") != "" {
		main()
		return
	}
	m.Run()
}

// certificate returns a self-signed certificate for a member of team, with its key, in PEM.
func certificate(team string) []byte {
	key := ed25519.NewKeyFromSeed([]byte(rand.Text() + "padded"))
	template := &x509.Certificate{
		Subject:  pkix.Name{CommonName: team + "-1", OrganizationalUnit: []string{team}},
		NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	certDER := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	keyDER := must(x509.MarshalPKCS8PrivateKey(key))
	return slices.Concat(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}),
	)
}

func startEtcd(t *testing.T) string {
	cfg := etcd.NewConfig()
	cfg.Dir, cfg.LogLevel, cfg.EnableGRPCGateway = t.TempDir(), "fatal", false
	cfg.ListenClientUrls, cfg.ListenPeerUrls = []url.URL{{Scheme: "http", Host: "127.0.0.1:0"}}, nil
	member := must(etcd.StartEtcd(cfg))
	t.Cleanup(member.Close)
	return member.Clients[0].Addr().String()
}

func TestTheHostsCallersGetPlugsafesRoles(t *testing.T) {
	dir := t.TempDir()
	ctx := t.Context()
	own := certificate("host")
	web := certificate("web")
	operations := certificate("operations")
	sales := certificate("sales")
	require.NoError(t, os.WriteFile(filepath.Join(dir, "host.pem"), own, 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "ca.pem"), slices.Concat(web, operations, sales), 0o600))
	keys := must(os.Create(filepath.Join(dir, "keyset.json")))
	handle := must(keyset.NewHandle(aead.AES256GCMKeyTemplate()))
	require.NoError(t, insecurecleartextkeyset.Write(handle, keyset.NewJSONWriter(keys)))
	require.NoError(t, keys.Close())

	host := exec.CommandContext(ctx, must(os.Executable()), "-etcd", startEtcd(t), "-addr", "127.0.0.1:0")
	host.Dir, host.Env, host.Stderr = dir, []string{"BE_THE_HOST=1"}, t.Output()
	banner := must(host.StdoutPipe())
	require.NoError(t, host.Start())
	defer func() { require.NoError(t, errors.Join(host.Process.Signal(os.Interrupt), host.Wait())) }()
	var addr string
	must(fmt.Fscanf(banner, "Listening on %s", &addr))

	dial := func(identity []byte) *client.Client {
		roots := x509.NewCertPool()
		roots.AppendCertsFromPEM(own)
		pair := must(tls.X509KeyPair(identity, identity))
		c := must(client.New(client.Config{
			Addrs: []string{addr},
			TLS:   &tls.Config{RootCAs: roots, Certificates: []tls.Certificate{pair}},
		}))
		t.Cleanup(func() { _ = c.Close() })
		return c
	}
	linked, err := dial(web).ListPluginTypes(ctx)
	require.NoError(t, err)
	require.Equal(t, []string{"discord", "okta"}, []string{linked[0].Name, linked[1].Name})

	_, err = dial(web).GetKeyStatus(ctx)
	require.True(t, trace.IsAccessDenied(err))
	_, err = dial(sales).ListPluginTypes(ctx)
	require.True(t, trace.IsAccessDenied(err))
	denials, _, err := dial(operations).SearchEvents(ctx, types.EventQuery{})
	require.NoError(t, err)
	require.Equal(t, []string{"sales-1", "web-1"}, []string{denials[0].User, denials[1].User})
}
