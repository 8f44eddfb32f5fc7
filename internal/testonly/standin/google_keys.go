package standin

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
)

const (
	googleMaxKeys     = 10
	googleKeyPrefix   = "iam.serviceAccountKeys."
	googleAccountPath = "/v1/projects/-/serviceAccounts/" + googleAccount
)

var googleNever = time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)

type googleKey struct {
	id, secret, origin string
	certificate        *x509.Certificate
	// made is zero unless it was uploaded by a request, and so may lag.
	made, expires time.Time
}

// namedKeys holds a func() keys.Pair for each name. They are slow to make, so all tests share them.
var namedKeys sync.Map

func namedKey(name string) (keys.Pair, *x509.Certificate) {
	generate, _ := namedKeys.LoadOrStore(name, sync.OnceValue(func() keys.Pair {
		return must(keys.Generate("made by Google", time.Now(), googleNever))
	}))
	pair := generate.(func() keys.Pair)()
	return pair, must(keys.Certificate(pair.Certificate))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// GoogleKeyID is the ID of the key with that name. It does not give the name away.
func GoogleKeyID(name string) string {
	digest := sha256.Sum256([]byte(name))
	return hex.EncodeToString(digest[:20])
}

// googleCredential has what Google's key file has, which is no certificate.
func googleCredential(name string) types.Credential {
	pair, _ := namedKey(name)
	key := types.PrivateKey{ClientID: googleAccount, Key: types.NewSecret(pair.Key), KeyID: GoogleKeyID(name)}
	return types.Credential{PrivateKey: &key}
}

// Upload registers a certificate in PEM as a person does, and returns the key's ID.
func (g *Google) Upload(certificate string) (id string) {
	g.Update(func() { id = g.register(must(keys.Certificate(certificate)), time.Time{}).id })
	return id
}

// AddOthersKeys gives the service account n keys that a colleague uploaded, and returns their IDs.
func (g *Google) AddOthersKeys(n int) (ids []string) {
	pair, _ := namedKey("a colleague's")
	for range n {
		ids = append(ids, g.Upload(pair.Certificate))
	}
	return ids
}

// KeyIDs returns those of all the keys that the service account has, in order, whatever the lag.
func (g *Google) KeyIDs() (ids []string) {
	g.Update(func() {
		for _, key := range g.allKeys() {
			ids = append(ids, key.id)
		}
	})
	return slices.Sorted(slices.Values(ids))
}

func (g *Google) register(certificate *x509.Certificate, made time.Time) googleKey {
	id := GoogleKeyID(rand.Text())
	g.secrets[id] = granted
	g.uploads[id] = googleKey{
		id: id, secret: id, origin: "USER_PROVIDED",
		certificate: certificate, made: made, expires: certificate.NotAfter,
	}
	return g.uploads[id]
}

func (g *Google) allKeys() (all []googleKey) {
	for _, secret := range slices.Sorted(maps.Keys(g.secrets)) {
		key, isUpload := g.uploads[secret]
		if !isUpload {
			key = googleKey{id: GoogleKeyID(secret), secret: secret, origin: "GOOGLE_PROVIDED"}
			_, key.certificate = namedKey(secret)
			key.expires = cmp.Or(g.Expires, googleNever)
		}
		all = append(all, key)
	}
	return all
}

func (g *Google) visibleKeys() []googleKey {
	return slices.DeleteFunc(g.allKeys(), func(key googleKey) bool { return !g.hasSpread(key.made) })
}

func (k googleKey) record() object {
	return object{
		"name":            "projects/example-project/serviceAccounts/" + googleAccount + "/keys/" + k.id,
		"validBeforeTime": k.expires.UTC(), "keyOrigin": k.origin, "keyType": "USER_MANAGED",
	}
}
