package web

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/hostname"
)

const contentSecurityPolicy = "default-src 'none'; style-src 'self'; script-src 'self'; " +
	"img-src 'self'; connect-src 'self'; " +
	"form-action 'self'; frame-ancestors 'none'; base-uri 'none'"

// protect applies what holds for every response.
func (p *proxy) protect(next http.Handler) http.Handler {
	next = http.NewCrossOriginProtection().Handler(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentSecurityPolicy)
		header.Set("Cache-Control", "no-store")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cross-Origin-Opener-Policy", "same-origin")
		if p.secure() {
			header.Set("Strict-Transport-Security", "max-age=31536000")
		}
		if !p.ownHost(r.Host) {
			http.Error(w, "This server does not answer to that host name. Use "+p.PublicURL,
				http.StatusMisdirectedRequest)
			return
		}
		r.Body = http.MaxBytesReader(w, r.Body, types.MaxRequestBytes)
		next.ServeHTTP(w, r)
	})
}

func (p *proxy) secure() bool { return p.public.Scheme == "https" }

// ownHost stops DNS rebinding. The port is free, as a tunnel may change it.
func (p *proxy) ownHost(hostport string) bool {
	host, own := strings.ToLower((&url.URL{Host: hostport}).Hostname()), strings.ToLower(p.public.Hostname())
	return host == own || (hostname.IsLoopback(own) && hostname.IsLoopback(host))
}

// host is the one that the browser asked for, without its port.
func (v *visit) host() string { return (&url.URL{Host: v.r.Host}).Hostname() }

// origin is where this browser's session cookie is. Loopback has several names.
func (v *visit) origin() string {
	if hostname.IsLoopback(v.public.Hostname()) {
		return v.public.Scheme + "://" + v.r.Host
	}
	return v.PublicURL
}

func (p *proxy) clientIP(r *http.Request) string {
	if forwarded := r.Header.Values("X-Forwarded-For"); p.TrustForwardedFor && len(forwarded) > 0 {
		last := forwarded[len(forwarded)-1]
		if addr, err := netip.ParseAddr(strings.TrimSpace(last[strings.LastIndexByte(last, ',')+1:])); err == nil {
			return addr.WithZone("").String()
		}
	}
	if addr, err := netip.ParseAddrPort(r.RemoteAddr); err == nil {
		return addr.Addr().WithZone("").String()
	}
	return ""
}

const (
	sessionCookie = "plugsafe_session"
	// visitorCookie keys the forms that come before a session.
	visitorCookie = "plugsafe_visitor"
	// nextCookie keeps where someone was going, while they are at the provider.
	nextCookie = "plugsafe_next"
	// noticesCookie carries what the server said of a write to the next page.
	noticesCookie = "plugsafe_notices"
)

// cookieName adds the prefix that keeps a sibling host from setting the cookie.
func (p *proxy) cookieName(name string) string {
	if p.secure() {
		return "__Host-" + name
	}
	return name
}

func (v *visit) cookie(name string) types.Secret {
	cookie, err := v.r.Cookie(v.cookieName(name))
	if err != nil {
		return types.Secret{}
	}
	return types.NewSecret(cookie.Value)
}

// setCookie with an empty value deletes. Lax lets the session through on the way back from OAuth.
func (v *visit) setCookie(name string, value types.Secret) {
	cookie := &http.Cookie{
		Name:     v.cookieName(name),
		Value:    value.Reveal(),
		Path:     "/",
		HttpOnly: true,
		Secure:   v.secure(),
		SameSite: http.SameSiteLaxMode,
	}
	if value.IsZero() {
		cookie.MaxAge = -1
	}
	http.SetCookie(v.w, cookie)
}

// browserKey is a cookie that no other site can read: the session on a page that
// needs one, and else the visitor's, which it sets if need be.
func (v *visit) browserKey() types.Secret {
	if v.csrfKey.IsZero() {
		v.csrfKey = types.NewSecret(rand.Text())
		v.setCookie(visitorCookie, v.csrfKey)
	}
	return v.csrfKey
}

// csrfToken is derived from that, so checking it needs no state.
func (v *visit) csrfToken() string { return sign(v.browserKey(), "csrf") }

func sign(key types.Secret, message string) string {
	mac := hmac.New(sha256.New, []byte(key.Reveal()))
	mac.Write([]byte(message))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}
