package egress_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/lib/plugins"
)

// sign signs template with parent, or if that is nil with itself.
func sign(t *testing.T, template x509.Certificate, parent *tls.Certificate) *tls.Certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	if parent == nil {
		parent = &tls.Certificate{Leaf: &template, PrivateKey: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, &template, parent.Leaf, key.Public(), parent.PrivateKey)
	require.NoError(t, err)
	leaf, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
}

func TestEachFaultOfACertificateHasItsOwnWords(t *testing.T) {
	year := func(n int) time.Time { return time.Date(n, 1, 1, 0, 0, 0, 0, time.UTC) }
	newCA := func(name string, until int) *tls.Certificate {
		return sign(t, x509.Certificate{
			Subject: pkix.Name{CommonName: name}, NotAfter: year(until), IsCA: true, BasicConstraintsValid: true,
		}, nil)
	}
	ours, lapsed, foreign := newCA("ours", 2200), newCA("lapsed", 2020), newCA("CANARY", 2200)
	outbound := plugins.Outbound{ExtraCAs: []*x509.Certificate{ours.Leaf, lapsed.Leaf}}
	here := []net.IP{net.IPv4(127, 0, 0, 1)}
	good := x509.Certificate{IPAddresses: here, NotAfter: year(2200)}

	for words, certificate := range map[string]*tls.Certificate{
		"":                    sign(t, good, ours),
		"from an unknown CA":  sign(t, good, foreign),
		"is for another name": sign(t, x509.Certificate{DNSNames: []string{"CANARY"}, NotAfter: year(2200)}, ours),
		": its TLS certificate expired on 2020-01-01": sign(t,
			x509.Certificate{IPAddresses: here, NotAfter: year(2020)}, ours),
		"is not valid before 2100-01-01": sign(t,
			x509.Certificate{IPAddresses: here, NotBefore: year(2100), NotAfter: year(2200)}, ours),
		"the CA of its TLS certificate expired on 2020-01-01": sign(t, good, lapsed),
	} {
		server := vendor(t)
		server.TLS = &tls.Config{Certificates: []tls.Certificate{*certificate}}
		server.StartTLS()
		failure := get(t, outbound, server.URL)
		if words == "" {
			require.Nil(t, failure)
			continue
		}
		require.Contains(t, failure.Message, words)
		require.NotContains(t, failure.Message+failure.Hint, "CANARY")
	}
}
