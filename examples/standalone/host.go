package main

import (
	"log"
	"net/url"
	"os"
	"time"

	"github.com/tink-crypto/tink-go/v2/aead"
	"github.com/tink-crypto/tink-go/v2/keyset"
	"github.com/tink-crypto/tink-go/v2/tink"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
)

// This file stands for what a real host has already.

// startEtcd starts an etcd that lasts as long as the program.
func startEtcd() (client *clientv3.Client, stop func()) {
	cfg := embed.NewConfig()
	cfg.Dir = must(os.MkdirTemp("", "plugsafe-standalone"))
	cfg.LogLevel = "fatal"
	cfg.EnableGRPCGateway = false
	cfg.ListenClientUrls = []url.URL{{Scheme: "http", Host: "127.0.0.1:0"}}
	cfg.ListenPeerUrls = nil
	member := must(embed.StartEtcd(cfg))
	<-member.Server.ReadyNotify()
	client = must(clientv3.NewFromURL(member.Clients[0].Addr().String()))
	return client, func() {
		check(client.Close())
		member.Close()
		check(os.RemoveAll(cfg.Dir))
	}
}

// newRootKey makes a key that is lost with the program. A real one comes from a KMS or a file.
func newRootKey() tink.AEAD {
	return must(aead.New(must(keyset.NewHandle(aead.AES256GCMKeyTemplate()))))
}

// await gives the manager real time to act, until done is true.
func await(done func() bool) {
	giveUp := time.Now().Add(time.Minute)
	for !done() {
		if time.Now().After(giveUp) {
			log.Fatal("the manager did not act within a minute")
		}
		time.Sleep(5 * time.Millisecond)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
