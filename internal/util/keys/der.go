package keys

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"slices"
)

const (
	minRSABits = 2048
	maxRSABits = 8192
	// rsaNumbers is how many a private key has in PKCS#1, counting the version.
	rsaNumbers = 9

	sequenceByte = 0x30
)

var (
	oidRSA     = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 1, 1}
	oidEC      = asn1.ObjectIdentifier{1, 2, 840, 10045, 2, 1}
	oidEd25519 = asn1.ObjectIdentifier{1, 3, 101, 112}
	// pfxStart is version 3 and the start of a sequence. No key has that version.
	pfxStart = []byte{0x02, 0x01, 0x03, sequenceByte}
)

// looksLikeDER is true of a sequence that no text starts like: one with a long
// length, or a short one that starts with a version, as the smallest keys do.
func looksLikeDER(data []byte) bool {
	if len(data) < 4 || data[0] != sequenceByte {
		return false
	}
	longLength := data[1] >= 0x80 && data[1] <= 0x84
	return longLength || data[2] == asn1.TagInteger
}

// isPFX looks only at the start, as many such files are in BER, which encoding/asn1 refuses.
func isPFX(data []byte) bool {
	const longestHeader = 6
	return bytes.Contains(data[:min(len(data), longestHeader+len(pfxStart))], pfxStart)
}

// readDER goes by the shape of the data, as raw DER has no label and PEM often has the wrong one.
func (c *contents) readDER(der []byte) error {
	if isPFX(der) {
		return errPFX
	}
	var parts []asn1.RawValue
	rest, err := asn1.Unmarshal(der, &parts)
	if err != nil || len(parts) < 2 {
		return errDamaged
	}
	der = der[:len(der)-len(rest)] // An editor or a shell may have added a line break.

	startsWith := func(first, second int) bool { return parts[0].Tag == first && parts[1].Tag == second }
	isRSAPublicKey := startsWith(asn1.TagInteger, asn1.TagInteger) && len(parts) == 2
	switch {
	case startsWith(asn1.TagSequence, asn1.TagSequence):
		return c.addCertificate(der)
	case startsWith(asn1.TagSequence, asn1.TagBitString), isRSAPublicKey:
		c.hasPublicKey = true
		return nil
	case c.skipKeys:
		return nil
	case startsWith(asn1.TagSequence, asn1.TagOctetString):
		return errEncrypted
	case startsWith(asn1.TagInteger, asn1.TagSequence):
		return c.addKey(parsePKCS8, der)
	case startsWith(asn1.TagInteger, asn1.TagInteger):
		return c.addKey(parsePKCS1, der)
	case startsWith(asn1.TagInteger, asn1.TagOctetString):
		return c.addKey(parseSEC1, der)
	}
	return nil
}

func (c *contents) addCertificate(der []byte) error {
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return errDamagedCertificate
	}
	c.certificates = append(c.certificates, certificate)
	return nil
}

func (c *contents) addKey(parse func([]byte) (crypto.Signer, error), der []byte) (err error) {
	if c.key != nil {
		return errSeveralKeys
	}
	c.key, err = parse(der)
	return err
}

func parsePKCS8(der []byte) (crypto.Signer, error) {
	var wrapped struct {
		Version   int
		Algorithm pkix.AlgorithmIdentifier
		Key       []byte
	}
	if _, err := asn1.Unmarshal(der, &wrapped); err != nil {
		return nil, errDamaged
	}
	switch algorithm := wrapped.Algorithm.Algorithm; {
	case algorithm.Equal(oidRSA):
		return parsePKCS1(wrapped.Key)
	case algorithm.Equal(oidEd25519):
		return nil, errEd25519
	case !algorithm.Equal(oidEC):
		return nil, errAlgorithm
	}
	parsed, _ := x509.ParsePKCS8PrivateKey(der)
	key, _ := parsed.(*ecdsa.PrivateKey)
	return onUsualCurve(key)
}

func parseSEC1(der []byte) (crypto.Signer, error) {
	key, _ := x509.ParseECPrivateKey(der)
	return onUsualCurve(key)
}

// onUsualCurve takes nil for a key that crypto/x509 could not read.
func onUsualCurve(key *ecdsa.PrivateKey) (crypto.Signer, error) {
	if key == nil || key.Curve == elliptic.P224() {
		return nil, errCurve
	}
	return key, nil
}

// parsePKCS1 measures the numbers first, as checking huge ones would take minutes.
func parsePKCS1(der []byte) (crypto.Signer, error) {
	var numbers []*big.Int
	if _, err := asn1.Unmarshal(der, &numbers); err != nil {
		return nil, errDamaged
	}
	if len(numbers) != rsaNumbers {
		return nil, errAlgorithm
	}
	if slices.ContainsFunc(numbers, func(n *big.Int) bool { return n.BitLen() > maxRSABits }) {
		return nil, errLargeRSA
	}
	if modulus := numbers[1]; modulus.BitLen() < minRSABits {
		return nil, errSmallRSA
	}
	key, err := x509.ParsePKCS1PrivateKey(der)
	if err != nil {
		return nil, errDamaged
	}
	return key, nil
}
