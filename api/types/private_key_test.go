package types_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"math/big"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/ssh"
	"golang.org/x/text/encoding/unicode"

	"github.com/plugsafe/plugsafe/api/types"
)

var (
	certificateEnd = time.Date(2040, 5, 17, 9, 0, 0, 0, time.UTC)

	rsaKey   = sync.OnceValue(func() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) })
	ecKey    = must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	otherKey = must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func armour(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

func unarmour(text string) string {
	block, _ := pem.Decode([]byte(text))
	return string(block.Bytes)
}

func inBase64(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

func pkcs8(key crypto.Signer) string {
	return armour("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
}

func jwkOf(key crypto.PrivateKey, id string) string {
	return string(must(json.MarshalIndent(jose.JSONWebKey{Key: key, KeyID: id}, "", "  ")))
}

func certificateOf(key crypto.Signer, end time.Time) string {
	template := &x509.Certificate{NotAfter: end}
	return armour("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)))
}

func googleFile(key crypto.Signer) string {
	return `{
  "type": "service_account",
  "private_key_id": "0a1b",
  "private_key": ` + strconv.Quote(pkcs8(key)) + `,
  "client_email": "sync@acme.invalid",
  "client_id": "1234",
  "token_uri": "https://elsewhere.invalid/token"
}`
}

// cleanKey also requires that the server's validation changes nothing after the client's.
func cleanKey(t testing.TB, key types.PrivateKey, expires time.Time) (types.PluginStaticCredentials, error) {
	c := types.PluginStaticCredentials{Metadata: types.Metadata{Expires: expires}}
	c.Spec.Credentials.PrivateKey = &key
	if err := c.CheckAndSetDefaults(""); err != nil {
		return c, err
	}
	again := c
	require.NoError(t, again.CheckAndSetDefaults(""))
	require.Equal(t, c, again)
	return c, nil
}

func withKey(text string) types.PrivateKey {
	return types.PrivateKey{ClientID: "app", Key: types.NewSecret(text)}
}

func formatsOf(key crypto.Signer) map[string]string {
	formats := map[string]string{
		"PKCS#8":  pkcs8(key),
		"JWK":     jwkOf(key, ""),
		"JWK set": `{"keys": [` + jwkOf(key, "") + `]}`,
	}
	switch key := key.(type) {
	case *rsa.PrivateKey:
		formats["PKCS#1"] = armour("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(key))
		formats["wrong label"] = armour("PRIVATE KEY", x509.MarshalPKCS1PrivateKey(key))
	case *ecdsa.PrivateKey:
		curve := must(asn1.Marshal(asn1.ObjectIdentifier{1, 2, 840, 10045, 3, 1, 7}))
		formats["SEC1"] = armour("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(key)))
		formats["SEC1 with parameters"] = armour("EC PARAMETERS", curve) + formats["SEC1"]
		formats["SEC1 in DER"] = unarmour(formats["SEC1"])
	}
	formats["DER"] = unarmour(pkcs8(key))
	formats["DER and a line break"] = formats["DER"] + "\n"
	formats["no BEGIN and END"] = inBase64(formats["DER"])
	formats["Bag Attributes"] = "Bag Attributes\n    friendlyName: M\xfcller\n" + pkcs8(key) + "the end\n"
	return formats
}

func lineBreaksAs(spelling string) func(string) string {
	return func(text string) string { return strings.ReplaceAll(text, "\n", spelling) }
}

var manglings = map[string]func(string) string{
	"CRLF":            lineBreaksAs("\r\n"),
	"CR":              lineBreaksAs("\r"),
	"spaces":          lineBreaksAs(" "),
	"no line breaks":  lineBreaksAs(""),
	"indented":        lineBreaksAs("\n\t \u00a0"),
	"byte-order mark": func(text string) string { return "\ufeff" + text },
	"quotes":          func(text string) string { return "'" + text + "'\n" },
	"Markdown":        func(text string) string { return "The key:\n```json\n" + text + "\n```\n" },
	"string literal":  strconv.Quote,
	"CRLF in literal": func(text string) string { return strconv.Quote(lineBreaksAs("\r\n")(text)) },
	"base64":          inBase64,
	"UTF-16": func(text string) string {
		return must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text))
	},
}

func TestEveryFormatOfAKeyIsStoredAlike(t *testing.T) {
	for _, key := range []crypto.Signer{rsaKey(), ecKey} {
		for name, text := range formatsOf(key) {
			c, err := cleanKey(t, withKey(text), time.Time{})
			require.NoError(t, err, "%T as %s", key, name)
			require.Equal(t, withKey(pkcs8(key)), *c.Spec.Credentials.PrivateKey, "%T as %s", key, name)
			require.Zero(t, c.Metadata.Expires)
		}
	}
}

func TestAKeySurvivesSavingAndPasting(t *testing.T) {
	for format, text := range map[string]string{
		"PEM": pkcs8(ecKey), "JWK": jwkOf(ecKey, "0a1b"), "Google": googleFile(ecKey),
	} {
		for name, mangle := range manglings {
			key := types.PrivateKey{ClientID: "sync@acme.invalid", Key: types.NewSecret(mangle(text))}
			c, err := cleanKey(t, key, time.Time{})
			require.NoError(t, err, "%s with %s", format, name)
			stored := c.Spec.Credentials.PrivateKey
			require.Equal(t, pkcs8(ecKey), stored.Key.Reveal(), "%s with %s", format, name)
			require.Equal(t, format != "PEM", stored.KeyID == "0a1b", "%s with %s", format, name)
		}
	}
}

func TestAKeyFileFillsTheOtherFields(t *testing.T) {
	want := types.PrivateKey{ClientID: "sync@acme.invalid", KeyID: "0a1b", Key: types.NewSecret(pkcs8(ecKey))}
	for name, given := range map[string]types.PrivateKey{
		"Google":          {Key: types.NewSecret(googleFile(ecKey))},
		"Google, echoed":  {Key: types.NewSecret(strings.ReplaceAll(googleFile(ecKey), `\n`, "\n"))},
		"Google, and IDs": {Key: types.NewSecret(googleFile(ecKey)), ClientID: " sync@acme.invalid", KeyID: "0a1b\n"},
		"JWK":             {Key: types.NewSecret(jwkOf(ecKey, "0a1b")), ClientID: "sync@acme.invalid"},
	} {
		c, err := cleanKey(t, given, time.Time{})
		require.NoError(t, err, name)
		require.Equal(t, want, *c.Spec.Credentials.PrivateKey, name)
	}
}

func TestOnlyTheKeysOwnCertificateIsKept(t *testing.T) {
	key, own := pkcs8(ecKey), certificateOf(ecKey, certificateEnd)
	issuer := certificateOf(otherKey, certificateEnd.AddDate(-1, 0, 0))
	withChain := jose.JSONWebKey{Key: ecKey, Certificates: must(x509.ParseCertificates([]byte(unarmour(own))))}
	for name, given := range map[string][2]string{
		"apart":               {key, own},
		"DER":                 {key, unarmour(own)},
		"base64":              {key, inBase64(unarmour(own))},
		"on one line":         {key, lineBreaksAs(" ")(own)},
		"chain":               {key, issuer + own},
		"key first":           {key + own + issuer, " \n"},
		"key last":            {issuer + own + key, ""},
		"one file as both":    {own + key, own + key},
		"a renewal beside it": {key + certificateOf(ecKey, certificateEnd.AddDate(-1, 0, 0)), own},
		"x5c":                 {string(must(json.Marshal(withChain))), ""},
	} {
		input := withKey(given[0])
		input.Certificate = given[1]
		c, err := cleanKey(t, input, time.Time{})
		require.NoError(t, err, name)
		require.Equal(t, key, c.Spec.Credentials.PrivateKey.Key.Reveal(), name)
		require.Equal(t, own, c.Spec.Credentials.PrivateKey.Certificate, name)
		require.Equal(t, certificateEnd, c.Metadata.Expires, name)
	}
}

func TestACredentialExpiresWithItsCertificateAtTheLatest(t *testing.T) {
	earlier, later := certificateEnd.AddDate(-1, 0, 0), certificateEnd.AddDate(1, 0, 0)
	never := time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)
	for _, tc := range []struct{ certificate, given, want time.Time }{
		{certificate: certificateEnd, given: earlier, want: earlier},
		{certificate: certificateEnd, given: later, want: certificateEnd},
		{certificate: never, given: later, want: later},
		{certificate: never},
	} {
		c, err := cleanKey(t, withKey(pkcs8(ecKey)+certificateOf(ecKey, tc.certificate)), tc.given)
		require.NoError(t, err)
		require.Equal(t, tc.want, c.Metadata.Expires)
	}
}

// rsaWithPrime is a key in PKCS#1 whose numbers have the given sizes, and mean nothing.
func rsaWithPrime(modulusBits, primeBits uint) string {
	odd := func(bits uint) *big.Int { return new(big.Int).SetBit(big.NewInt(1), int(bits-1), 1) }
	one := big.NewInt(1)
	numbers := []*big.Int{new(big.Int), odd(modulusBits), big.NewInt(65537), one, odd(primeBits), one, one, one, one}
	return armour("RSA PRIVATE KEY", must(asn1.Marshal(numbers)))
}

// unusableKeys gives the start of the message for each.
func unusableKeys() map[string]string {
	key, certificate := pkcs8(ecKey), certificateOf(ecKey, certificateEnd)
	lines := strings.SplitAfter(key, "\n")
	pfx := "\x30\x82\x09\x51\x02\x01\x03\x30\x82\x09\x17" + strings.Repeat("\xa7", 99)
	encrypted := must(asn1.Marshal(struct {
		Scheme struct{ ID asn1.ObjectIdentifier }
		Data   []byte
	}{Scheme: struct{ ID asn1.ObjectIdentifier }{asn1.ObjectIdentifier{1, 2, 3}}, Data: make([]byte, 200)}))
	oldEncrypted := pem.EncodeToMemory(&pem.Block{
		Type: "RSA PRIVATE KEY", Headers: map[string]string{"Proc-Type": "4,ENCRYPTED"}, Bytes: []byte("sealed"),
	})
	edKey := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	mixed := *ecKey
	mixed.PublicKey = otherKey.PublicKey
	hugeNumber := strings.Repeat("_", 20_000)

	all := map[string]string{}
	add := func(message string, inputs ...string) {
		for _, input := range inputs {
			all[input] = message
		}
	}
	add("is empty", "", " \n")
	add("is not a private key", "hunter2 hunter2!", "abcdefgh", "\x00\x01\xff")
	add("is encrypted with a passphrase; decrypt it with: openssl pkey",
		armour("ENCRYPTED PRIVATE KEY", encrypted), string(encrypted),
		string(oldEncrypted), lineBreaksAs(" ")(string(oldEncrypted)))
	add("is a .pfx or .p12 file; convert it with: openssl pkcs12", pfx, inBase64(pfx), "\x30\x80\x02\x01\x03\x30\x80")
	add("is in OpenSSH's format", string(pem.EncodeToMemory(must(ssh.MarshalPrivateKey(ecKey, "")))))
	add("is in PuTTY's format", "PuTTY-User-Key-File-3: ssh-rsa\nEncryption: none\n")
	add("holds only a public key", armour("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(ecKey.Public()))),
		jwkOf(ecKey.Public(), ""), string(ssh.MarshalAuthorizedKey(must(ssh.NewPublicKey(ecKey.Public())))))
	add("holds only a certificate", certificate, unarmour(certificate))
	add("looks like a file's path", "/etc/keys/okta", "key.pem", `C:\Users\me\app`, "~/key", "certs/app.p12")
	add("is an RSA key with fewer than 2048 bits", rsaWithPrime(2047, 1024), `{"kty":"RSA","n":"AQAB","d":"AQAB"}`)
	add("is an RSA key with more than the limit", rsaWithPrime(8193, 1024), rsaWithPrime(2048, 200_000),
		`{"kty":"RSA","n":"`+hugeNumber+`"}`, `{"kty":"RSA","p":"`+hugeNumber+`","P":"AQAB"}`)
	add("is an Ed25519 key", pkcs8(edKey), jwkOf(edKey, ""))
	add("is a key of an unsupported kind", `{"kty":"oct","k":"c2VjcmV0"}`)
	add("is an EC key that is damaged or on an unsupported curve",
		pkcs8(must(ecdsa.GenerateKey(elliptic.P224(), rand.Reader))))
	add("is longer than the limit of 64 KiB", key+strings.Repeat(" ", 64<<10))
	add("is cut short", lines[0]+lines[1], key+certificate[:100])
	add("is damaged", strings.Replace(key, lines[2], "", 1), strings.Replace(key, lines[2], "…\n", 1),
		rsaWithPrime(2048, 1024))
	add("holds more than one key", key+pkcs8(otherKey), `{"keys":[`+jwkOf(ecKey, "")+`,`+jwkOf(otherKey, "")+`]}`)
	add("starts like JSON", googleFile(ecKey)[:200])
	add("is JSON, but neither", `{"installed": {"client_secret": "hunter2"}}`)
	add("is a JWK that is incomplete", jwkOf(&mixed, ""), `{"kty":"EC","d":"AQAB"}`)
	add("holds a certificate that does not belong", key+certificateOf(otherKey, certificateEnd))
	add("holds several certificates", key+certificate+certificateOf(ecKey, certificateEnd))
	return all
}

func TestAnUnusableKeyIsRefusedWithTheCause(t *testing.T) {
	for input, message := range unusableKeys() {
		_, err := cleanKey(t, withKey(input), time.Time{})
		require.ErrorContains(t, err, "spec.credentials.private_key.key "+message, "%.80q", input)
	}
}

func TestFieldsOfAKeyThatContradictEachOtherAreRefused(t *testing.T) {
	key, google := types.NewSecret(pkcs8(ecKey)), types.NewSecret(googleFile(ecKey))
	foreign := certificateOf(otherKey, certificateEnd)
	for message, given := range map[string]types.PrivateKey{
		"client_id differs from the one in the key file": {Key: google, ClientID: "1234"},
		"key_id differs from the one in the key file":    {Key: google, KeyID: "other"},
		"key_id holds a control character":               {Key: types.NewSecret(jwkOf(ecKey, "a\x1bb")), ClientID: "a"},
		"client_id is empty":                             {Generate: true},
		"key must be left out":                           {Generate: true, ClientID: "a", Key: key},
		"certificate must be left out":                   {Generate: true, ClientID: "a", Certificate: foreign},
		"certificate holds a certificate that does not":  {Key: key, ClientID: "a", Certificate: foreign},
		"certificate is not a certificate":               {Key: key, ClientID: "a", Certificate: key.Reveal()},
		"certificate looks like a file's path":           {Key: key, ClientID: "a", Certificate: "app.cer"},
	} {
		_, err := cleanKey(t, given, time.Time{})
		require.ErrorContains(t, err, "spec.credentials.private_key."+message)
	}
	c, err := cleanKey(t, types.PrivateKey{Generate: true, ClientID: " app ", Key: types.NewSecret("\n")}, time.Time{})
	require.NoError(t, err)
	require.Equal(t, types.PrivateKey{Generate: true, ClientID: "app"}, *c.Spec.Credentials.PrivateKey)
}

func FuzzPrivateKey(f *testing.F) {
	certificate := certificateOf(ecKey, certificateEnd)
	for _, text := range formatsOf(ecKey) {
		f.Add(text, certificate)
	}
	for text := range unusableKeys() {
		f.Add(text[:min(len(text), 4<<10)], "")
	}
	f.Add(googleFile(rsaKey()), "")
	f.Add(jwkOf(rsaKey(), "id"), unarmour(certificate))
	f.Fuzz(func(t *testing.T, key, certificate string) {
		given := withKey(key)
		given.Certificate = certificate
		c, err := cleanKey(t, given, time.Time{})
		if err != nil {
			require.ErrorAs(t, err, new(*types.FieldError))
			require.NotRegexp(t, `[A-Za-z0-9+/]{16}`, err.Error(), "the error quotes its input")
			return
		}
		stored := c.Spec.Credentials.PrivateKey
		_, err = x509.ParsePKCS8PrivateKey([]byte(unarmour(stored.Key.Reveal())))
		require.NoError(t, err)
		require.NotContains(t, stored.Certificate, "PRIVATE KEY")
	})
}
