package httpapi

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// guard decides who may ask what. It uses no cookies and allows no other
// origin, so a browser has nothing to lend to a page from elsewhere.
type guard struct{ secret [sha256.Size]byte }

func newGuard(secret string) guard { return guard{sha256.Sum256([]byte(secret))} }

// reader lets in this host's own programs, and whoever has the secret.
func (g guard) reader(next http.HandlerFunc) http.Handler { return g.protect(next, isLocal) }

// admin lets in only whoever has the secret.
func (g guard) admin(next http.HandlerFunc) http.Handler {
	return g.protect(next, func(*http.Request) bool { return false })
}

func (g guard) protect(next http.HandlerFunc, exempt func(*http.Request) bool) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		w.Header().Set("Cache-Control", "no-store")
		scheme, offered, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		digest := sha256.Sum256([]byte(strings.TrimSpace(offered)))
		proven := strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(digest[:], g.secret[:]) == 1
		switch {
		case fromOtherSite(r):
			refuse(w, http.StatusForbidden, "requests from another site's pages are refused")
		case proven || exempt(r):
			next(w, r)
		case scheme == "":
			w.Header().Set("WWW-Authenticate", `Bearer realm="copse"`)
			refuse(w, http.StatusUnauthorized, "this needs the admin secret, from the file admin-secret that `copse init` wrote")
		default:
			w.Header().Set("WWW-Authenticate", `Bearer realm="copse", error="invalid_token"`)
			refuse(w, http.StatusUnauthorized, "that is not this controller's admin secret; the routers' token does not serve")
		}
	})
}

// isLocal also checks the name asked for, as a site can point its own name at
// loopback. What a proxy on this host passes on is not local either.
func isLocal(r *http.Request) bool {
	peer, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil || !peer.Addr().IsLoopback() {
		return false
	}
	for _, header := range []string{"Forwarded", "X-Forwarded-For", "X-Real-Ip", "Via"} {
		if r.Header.Get(header) != "" {
			return false
		}
	}
	host := (&url.URL{Host: r.Host}).Hostname()
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}

// fromOtherSite reports a request that a page elsewhere made. Following a link is none: its page cannot read the answer.
func fromOtherSite(r *http.Request) bool {
	switch r.Header.Get("Sec-Fetch-Site") {
	case "same-origin", "none":
		return false
	case "":
		origin, err := url.Parse(r.Header.Get("Origin"))
		return err != nil || origin.String() != "" && origin.Host != r.Host
	}
	return r.Method != http.MethodGet || r.Header.Get("Sec-Fetch-Dest") != "document"
}
