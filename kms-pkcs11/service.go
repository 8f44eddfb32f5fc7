package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	kmsapi "k8s.io/kms/apis/v2"
)

// serve returns when ctx has ended, and the calls under way with it.
func serve(ctx context.Context, socket string, t *token) error {
	listener, err := listen(ctx, socket)
	if err != nil {
		return err
	}
	server := grpc.NewServer()
	keyID := "pkcs11:token=" + t.cfg.token + ";object=" + t.cfg.key
	kmsapi.RegisterKeyManagementServiceServer(server, &service{token: t, keyID: keyID})
	defer context.AfterFunc(ctx, server.GracefulStop)()
	log.Printf("Serving the key %s on %s.", keyID, socket)
	_, _ = daemon.SdNotify(false, daemon.SdNotifyReady) // Without systemd there is nobody to tell.
	return server.Serve(listener)
}

// listen takes over the socket of a process that was killed, and nothing else.
func listen(ctx context.Context, socket string) (net.Listener, error) {
	if socket[0] == '@' {
		return nil, fmt.Errorf("%s is an abstract socket, which anyone could open", socket)
	}
	if info, err := os.Lstat(socket); err == nil {
		if info.Mode().Type() != os.ModeSocket {
			return nil, fmt.Errorf("%s exists, and is not a socket", socket)
		}
		if conn, err := new(net.Dialer).DialContext(ctx, "unix", socket); err == nil {
			_ = conn.Close()
			return nil, fmt.Errorf("another program listens on %s", socket)
		}
		if err := os.Remove(socket); err != nil {
			return nil, err
		}
	}
	// Whoever can open the socket can use the key, so it is private from its first moment.
	defer syscall.Umask(syscall.Umask(0o177))
	return new(net.ListenConfig).Listen(ctx, "unix", socket)
}

type service struct {
	kmsapi.UnimplementedKeyManagementServiceServer
	token *token
	keyID string
}

func (s *service) Status(context.Context, *kmsapi.StatusRequest) (*kmsapi.StatusResponse, error) {
	health := "ok"
	if err := s.token.check(); err != nil {
		log.Printf("The key does not work: %v", err)
		health = err.Error()
	}
	return &kmsapi.StatusResponse{Version: "v2", Healthz: health, KeyId: s.keyID}, nil
}

func (s *service) Encrypt(_ context.Context, req *kmsapi.EncryptRequest) (*kmsapi.EncryptResponse, error) {
	if len(req.GetPlaintext()) == 0 {
		return nil, status.Error(codes.InvalidArgument, "there is nothing to encrypt")
	}
	ciphertext, err := s.token.encrypt(req.GetPlaintext())
	return &kmsapi.EncryptResponse{Ciphertext: ciphertext, KeyId: s.keyID}, err
}

// Decrypt ignores the key's ID, so that a key which is restored under other labels still works.
func (s *service) Decrypt(_ context.Context, req *kmsapi.DecryptRequest) (*kmsapi.DecryptResponse, error) {
	plaintext, err := s.token.decrypt(req.GetCiphertext())
	return &kmsapi.DecryptResponse{Plaintext: plaintext}, err
}
