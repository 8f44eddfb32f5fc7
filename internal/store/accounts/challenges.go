package accounts

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	challengeLifetime = 15 * time.Minute
	// clockSkew keeps a server whose clock is ahead from sweeping out the record of a
	// challenge that another still takes.
	clockSkew = 5 * time.Minute
)

// SignInKey is a secret that all servers of a store share.
type SignInKey []byte

// mac tells its parts apart, wherever they end.
func (k SignInKey) mac(parts ...string) string {
	mac := hmac.New(sha256.New, k)
	for _, part := range parts {
		_, _ = fmt.Fprintf(mac, "%d:%s", len(part), part)
	}
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

// Challenges are values that an answer must repeat, each of which works once. Anyone
// can ask for one, so that stores nothing: it carries its expiry and a MAC, and is
// recorded only when it is used.
type Challenges struct {
	backend *backend.Backend
	key     SignInKey
}

// NewChallenges returns the challenges of a store.
func NewChallenges(b *backend.Backend, key SignInKey) *Challenges {
	return &Challenges{backend: b, key: key}
}

// Binding is what a challenge is good for.
type Binding struct {
	Purpose string
	// Place is the address of the page.
	Place string
	// Browser is the value of one of its cookies.
	Browser types.Secret
}

// expiringRecord is one that says nothing but when it ends.
type expiringRecord struct {
	Expires time.Time `json:"expires"`
}

// Issue returns a new challenge.
func (c *Challenges) Issue(binding Binding) (string, error) {
	if binding.Browser.IsZero() {
		return "", types.BadField("browser", "is required")
	}
	expires := c.backend.Clock.Now().Add(challengeLifetime)
	return c.sign(binding, strconv.FormatInt(expires.Unix(), 10), rand.Text()), nil
}

func (c *Challenges) sign(binding Binding, expires, random string) string {
	mac := c.key.mac("challenge", binding.Purpose, binding.Place, binding.Browser.Reveal(), expires, random)
	return expires + "." + random + "." + mac
}

// Derive returns a value that goes with a challenge, and that only the servers can work out.
func (c *Challenges) Derive(purpose, challenge string) string {
	return c.key.mac("derived", purpose, challenge)
}

// Spend uses up a challenge. It denies access unless that was issued with binding,
// has not expired and has not been spent on any server.
func (c *Challenges) Spend(ctx context.Context, binding Binding, challenge string) error {
	expiry, rest, _ := strings.Cut(challenge, ".")
	random, _, _ := strings.Cut(rest, ".")
	seconds, err := strconv.ParseInt(expiry, 10, 64)
	if err != nil || !hmac.Equal([]byte(challenge), []byte(c.sign(binding, expiry, random))) {
		return trace.AccessDenied("this attempt was not begun in this browser; start again")
	}
	expires := time.Unix(seconds, 0).UTC()
	if !c.backend.Clock.Now().Before(expires) {
		return trace.AccessDenied("this attempt has expired; start again")
	}

	t := c.backend.Begin()
	t.IfAbsent(layout.Challenges + random)
	t.Put(layout.Challenges+random, backend.Encode(expiringRecord{Expires: expires.Add(clockSkew)}))
	err = t.Commit(ctx, backend.Trail{})
	if errors.Is(err, services.ErrStale) {
		return trace.AccessDenied("this attempt was already used; start again")
	}
	return trace.Wrap(err)
}
