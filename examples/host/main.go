// Host stands for an auth server that has its own etcd, certificates and gRPC
// server, and embeds Plugsafe. All that concerns Plugsafe is in embed.go.
package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"flag"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"

	"github.com/tink-crypto/tink-go/v2/aead"
	"github.com/tink-crypto/tink-go/v2/insecurecleartextkeyset"
	"github.com/tink-crypto/tink-go/v2/keyset"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"
)

func main() {
	endpoint := flag.String("etcd", "127.0.0.1:2379", "the host's etcd")
	addr := flag.String("addr", "127.0.0.1:7000", "where to listen")
	pem := flag.String("pem", "host.pem", "the server's certificate and key")
	ca := flag.String("ca", "ca.pem", "the CA of the clients' certificates")
	keys := flag.String("keyset", "keyset.json", "a Tink keyset, where production would use a KMS")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()

	clients := x509.NewCertPool()
	clients.AppendCertsFromPEM(must(os.ReadFile(*ca)))
	rpc := grpc.NewServer(grpc.Creds(credentials.NewTLS(&tls.Config{
		Certificates: []tls.Certificate{must(tls.LoadX509KeyPair(*pem, *pem))},
		ClientCAs:    clients,
		ClientAuth:   tls.RequireAndVerifyClientCert,
	})))
	keysetReader := keyset.NewJSONReader(bytes.NewReader(must(os.ReadFile(*keys))))
	handle := must(insecurecleartextkeyset.Read(keysetReader))
	rootKey := must(aead.New(handle))
	server := must(embed(ctx, rpc, must(clientv3.NewFromURL(*endpoint)), rootKey))

	listener := must(new(net.ListenConfig).Listen(ctx, "tcp", *addr))
	fmt.Println("Listening on", listener.Addr())
	go func() { _ = rpc.Serve(listener) }()
	server.Run(ctx)
	rpc.GracefulStop()
}

// whoCalls reads the name and the team in the caller's certificate.
func whoCalls(ctx context.Context) (name, team string, ok bool) {
	from, _ := peer.FromContext(ctx)
	info, _ := from.AuthInfo.(credentials.TLSInfo)
	if len(info.State.VerifiedChains) == 0 {
		return "", "", false
	}
	subject := info.State.VerifiedChains[0][0].Subject
	if len(subject.OrganizationalUnit) > 0 {
		team = subject.OrganizationalUnit[0]
	}
	return subject.CommonName, team, true
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
