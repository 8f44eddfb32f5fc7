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
	return host == own || (isLoopback(own) && isLoopback(host))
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

// csrfToken is derived from a cookie that no other site can read, so checking it needs no state.
func (v *visit) csrfToken() string {
	if v.csrfKey.IsZero() {
		v.csrfKey = types.NewSecret(rand.Text())
		v.setCookie(visitorCookie, v.csrfKey)
	}
	return sign(v.csrfKey, "csrf")
}

func sign(key types.Secret, message string) string {
	mac := hmac.New(sha256.New, []byte(key.Reveal()))
	mac.Write([]byte(message))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}
