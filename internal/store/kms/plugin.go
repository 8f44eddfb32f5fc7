package kms

import (
	"bytes"
	"context"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/gravitational/trace"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	kmsapi "k8s.io/kms/apis/v2"
)

// callTimeout bounds each call, in real time.
const callTimeout = 5 * time.Second

// versions are the names of one protocol. AWS's and Google's plugins give the second.
var versions = []string{"v2", "v2beta1"}

// sealedKey is the plugin's whole answer. Some plugins need all of it back.
type sealedKey struct {
	KeyID       string            `json:"key_id"`
	Annotations map[string][]byte `json:"annotations,omitempty"`
	Ciphertext  []byte            `json:"ciphertext"`
}

// plugin is one connection. Calls are rare, so none is kept.
type plugin struct {
	socket string
	conn   *grpc.ClientConn
	api    kmsapi.KeyManagementServiceClient
}

// SocketPath takes a path, or an endpoint as Kubernetes writes it, and returns the path.
func SocketPath(endpoint string) (string, error) {
	path := strings.TrimPrefix(strings.TrimPrefix(endpoint, "unix://"), "unix:")
	if path == "" || strings.Contains(path, "://") || strings.HasPrefix(path, "arn:") {
		return "", trace.BadParameter("must be the path of a KMS plugin's Unix socket")
	}
	if isAbstract := strings.HasPrefix(path, "/@"); isAbstract {
		return path[1:], nil
	}
	return path, nil
}

// connect returns a plugin that has said that it is healthy.
func connect(ctx context.Context, socket string) (*plugin, error) {
	dial := func(ctx context.Context, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", socket)
	}
	// The socket's permissions are the protocol's only protection.
	conn, err := grpc.NewClient("passthrough:///localhost",
		grpc.WithContextDialer(dial), grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	p := &plugin{socket: socket, conn: conn, api: kmsapi.NewKeyManagementServiceClient(conn)}
	if err := p.checkStatus(ctx); err != nil {
		p.close()
		return nil, trace.Wrap(err)
	}
	return p, nil
}

func (p *plugin) close() { _ = p.conn.Close() }

func (p *plugin) checkStatus(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	status, err := p.api.Status(ctx, &kmsapi.StatusRequest{})
	switch {
	case err != nil:
		return explain(p.socket, "report its status", err)
	case !slices.Contains(versions, status.GetVersion()):
		return outage(p.socket, "it speaks version "+quote(status.GetVersion())+" of the protocol, and not v2")
	case status.GetHealthz() != "ok":
		return outage(p.socket, "it reports its health as "+quote(status.GetHealthz()))
	}
	return nil
}

func (p *plugin) encrypt(ctx context.Context, key []byte) (sealedKey, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	reply, err := p.api.Encrypt(ctx, &kmsapi.EncryptRequest{Plaintext: key, Uid: uuid.NewString()})
	if err != nil {
		return sealedKey{}, explain(p.socket, "encrypt", err)
	}
	sealed := sealedKey{KeyID: reply.GetKeyId(), Annotations: reply.GetAnnotations(), Ciphertext: reply.GetCiphertext()}
	return sealed, trace.Wrap(p.checkSealed(sealed, key))
}

func (p *plugin) decrypt(ctx context.Context, sealed sealedKey) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	reply, err := p.api.Decrypt(ctx, &kmsapi.DecryptRequest{
		Ciphertext:  sealed.Ciphertext,
		KeyId:       sealed.KeyID,
		Annotations: sealed.Annotations,
		Uid:         uuid.NewString(),
	})
	if err != nil {
		return nil, explain(p.socket, "decrypt", err)
	}
	return reply.GetPlaintext(), nil
}

// The protocol's limits.
const (
	maxFieldBytes      = 1 << 10
	maxAnnotationBytes = 32 << 10
)

func (p *plugin) checkSealed(sealed sealedKey, key []byte) error {
	annotationBytes := 0
	for name, value := range sealed.Annotations {
		annotationBytes += len(name) + len(value)
	}
	switch {
	case len(sealed.Ciphertext) == 0 || sealed.KeyID == "":
		return outage(p.socket, "its answer lacks the ciphertext or the key's ID")
	case max(len(sealed.Ciphertext), len(sealed.KeyID)) > maxFieldBytes || annotationBytes > maxAnnotationBytes:
		return outage(p.socket, "its answer is larger than the protocol allows")
	case bytes.Contains(sealed.Ciphertext, key):
		return outage(p.socket, "it gives back in the clear what it should encrypt")
	}
	return nil
}
