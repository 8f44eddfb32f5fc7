package etcdtest

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
)

// WriteCertificates writes ca.pem to dir, and server.pem and client.pem, each with its key.
func WriteCertificates(dir string) error {
	bundle, err := pki.GenerateCA(time.Now())
	if err != nil {
		return trace.Wrap(err)
	}
	ca, err := pki.ParseCA(bundle)
	if err != nil {
		return trace.Wrap(err)
	}
	server, err := serverPEM(ca)
	if err != nil {
		return trace.Wrap(err)
	}
	issue := func(_ context.Context, req types.IdentityRequest) ([]byte, error) {
		_, certificates, err := ca.SignIdentity(req, time.Now())
		return certificates, err
	}
	req := types.IdentityRequest{Name: "client", Role: "none", TTL: time.Hour}
	client, err := pki.Request(context.Background(), issue, req)
	if err != nil {
		return trace.Wrap(err)
	}
	caBlock, _ := pem.Decode(bundle)
	write := func(name string, content []byte) error { return os.WriteFile(filepath.Join(dir, name), content, 0o600) }
	return trace.NewAggregate(
		write("ca.pem", pem.EncodeToMemory(caBlock)), write("client.pem", client), write("server.pem", server))
}

func serverPEM(ca *pki.CA) ([]byte, error) {
	server, err := ca.ServerCertificate(time.Now(), time.Hour)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	key, err := x509.MarshalPKCS8PrivateKey(server.PrivateKey)
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate[0]})
	return append(certificate, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), trace.Wrap(err)
}
