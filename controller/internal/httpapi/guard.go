package httpapi

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// Secrets are what callers prove themselves with. With no Viewer, only the admin may watch from another host.
type Secrets struct{ Admin, Viewer string }

// guard decides who may ask what. It uses no cookies and allows no other
// origin, so a browser has nothing to lend to a page from elsewhere.
type guard struct{ Secrets }

// shows reports whether a request bears the secret, and takes as long wherever they differ.
func shows(r *http.Request, secret string) bool {
	scheme, offered, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got, want := sha256.Sum256([]byte(strings.TrimSpace(offered))), sha256.Sum256([]byte(secret))
	return secret != "" && strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

func (g guard) protect(allowed access, next http.HandlerFunc) http.Handler {
	missing := "this needs the admin secret, from the file admin-secret that `copse init` wrote"
	wrong := "that is not this controller's admin secret; the routers' token does not serve"
	if allowed == viewers && g.Viewer != "" {
		missing = "this needs the viewers' secret or the admin secret, from the controller's file viewer-secret or admin-secret"
		wrong = "that is not this controller's admin secret, nor its viewers'; the routers' token does not serve"
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		w.Header().Set("Cache-Control", "no-store")
		viewer := shows(r, g.Viewer)
		switch {
		case fromOtherSite(r):
			refuse(w, http.StatusForbidden, "requests from another site's pages are refused")
		case shows(r, g.Admin), allowed != admins && isLocal(r):
			next(w, r)
		case allowed == viewers && viewer:
			next(w, asViewer(r))
		case viewer:
			w.Header().Set("WWW-Authenticate", `Bearer realm="copse", error="insufficient_scope"`)
			refuse(w, http.StatusForbidden, "the viewers' secret only watches; %s", missing)
		case r.Header.Get("Authorization") == "":
			w.Header().Set("WWW-Authenticate", `Bearer realm="copse"`)
			refuse(w, http.StatusUnauthorized, "%s", missing)
		default:
			w.Header().Set("WWW-Authenticate", `Bearer realm="copse", error="invalid_token"`)
			refuse(w, http.StatusUnauthorized, "%s", wrong)
		}
	})
}

func fromLoopback(r *http.Request) bool {
	peer, err := netip.ParseAddrPort(r.RemoteAddr)
	return err == nil && peer.Addr().IsLoopback()
}

// isLocal also checks the name asked for, as a site can point its own name at
// loopback. What a proxy on this host passes on is not local either.
func isLocal(r *http.Request) bool {
	if !fromLoopback(r) {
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
