// Package kmstest is a strict stand-in for a vendor's Kubernetes KMS v2 plugin.
package kmstest

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/tink-crypto/tink-go/v2/aead/subtle"
	"github.com/tink-crypto/tink-go/v2/tink"
	"google.golang.org/grpc"
	kmsapi "k8s.io/kms/apis/v2"
)

const (
	// maxPlaintextBytes is what RSA-OAEP takes, as at Azure.
	maxPlaintextBytes = 190
	annotation        = "algorithm.kms.example.com"
)

// Behaviour is how a plugin departs from the ideal. The zero value does not.
type Behaviour struct {
	// Version and Health replace those in its status.
	Version, Health string
	// EncryptErr and DecryptErr are its answers, while its status stays healthy.
	EncryptErr, DecryptErr error
	// DecryptBlips is how many decryptions fail before they work again.
	DecryptBlips int
	// InTheClear has it encrypt nothing.
	InTheClear bool
}

// Plugin has one key. It demands its ID and its annotation back, as Google's and Azure's do.
type Plugin struct {
	kmsapi.UnimplementedKeyManagementServiceServer
	Socket string

	t      testing.TB
	server *grpc.Server

	mu        sync.Mutex
	keyID     string
	key       tink.AEAD
	behaviour Behaviour
	calls     int
}

// Start serves a new key until the test ends.
func Start(t testing.TB, keyID string) *Plugin {
	dir, err := os.MkdirTemp("", "kms") //nolint:usetesting // A test's own directory is too long for a socket.
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	p := &Plugin{Socket: filepath.Join(dir, "kms.sock"), t: t}
	p.ReplaceKey(keyID)
	p.Resume()
	t.Cleanup(p.Stop)
	return p
}

// ReplaceKey forgets the key that it has had.
func (p *Plugin) ReplaceKey(keyID string) {
	key, err := subtle.NewAESGCM([]byte(rand.Text()[:16]))
	require.NoError(p.t, err)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.keyID = keyID
	p.key = key
}

// Stop removes the socket.
func (p *Plugin) Stop() { p.server.Stop() }

// Resume undoes [Plugin.Stop].
func (p *Plugin) Resume() {
	listener, err := new(net.ListenConfig).Listen(p.t.Context(), "unix", p.Socket)
	require.NoError(p.t, err)
	server := grpc.NewServer()
	kmsapi.RegisterKeyManagementServiceServer(server, p)
	go func() { _ = server.Serve(listener) }()
	p.server = server
	p.t.Cleanup(func() { _ = listener.Close() })
}

// Behave replaces its behaviour.
func (p *Plugin) Behave(behaviour Behaviour) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.behaviour = behaviour
}

// Calls counts the encryptions and decryptions.
func (p *Plugin) Calls() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.calls
}

// Status implements the protocol.
func (p *Plugin) Status(context.Context, *kmsapi.StatusRequest) (*kmsapi.StatusResponse, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return &kmsapi.StatusResponse{
		Version: cmp.Or(p.behaviour.Version, "v2beta1"),
		Healthz: cmp.Or(p.behaviour.Health, "ok"),
		KeyId:   p.keyID,
	}, nil
}

// Encrypt implements the protocol.
func (p *Plugin) Encrypt(_ context.Context, req *kmsapi.EncryptRequest) (*kmsapi.EncryptResponse, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.calls++
	if p.behaviour.EncryptErr != nil {
		return nil, p.behaviour.EncryptErr
	}
	if req.GetUid() == "" || len(req.GetPlaintext()) > maxPlaintextBytes {
		return nil, errors.New("the request has no uid, or is too long")
	}
	ciphertext, err := p.key.Encrypt(req.GetPlaintext(), nil)
	if p.behaviour.InTheClear {
		ciphertext = req.GetPlaintext()
	}
	annotations := map[string][]byte{annotation: padding()}
	return &kmsapi.EncryptResponse{Ciphertext: ciphertext, KeyId: p.keyID, Annotations: annotations}, err
}

// padding takes the annotation near the protocol's limit.
func padding() []byte { return bytes.Repeat([]byte{0xff}, 30<<10) }

// Decrypt implements the protocol.
func (p *Plugin) Decrypt(_ context.Context, req *kmsapi.DecryptRequest) (*kmsapi.DecryptResponse, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.calls++
	switch {
	case p.behaviour.DecryptErr != nil:
		return nil, p.behaviour.DecryptErr
	case p.behaviour.DecryptBlips > 0:
		p.behaviour.DecryptBlips--
		return nil, errors.New("internal error")
	case req.GetUid() == "" || req.GetKeyId() != p.keyID:
		return nil, errors.New("no uid, or an unknown key")
	case !bytes.Equal(req.GetAnnotations()[annotation], padding()):
		return nil, errors.New("the annotation is missing")
	}
	plaintext, err := p.key.Decrypt(req.GetCiphertext(), nil)
	return &kmsapi.DecryptResponse{Plaintext: plaintext}, err
}
