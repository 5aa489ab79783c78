// Package web serves the live page, and the scenes that it draws. Nothing but
// the operator's map tiles comes from elsewhere.
package web

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/copse-mesh/copse/internal/page"
)

const policy = page.Strict + "; script-src 'self'; style-src 'self'; connect-src 'self'; frame-ancestors 'none'; img-src 'self'"

// origin is what the policy must allow for the tiles, after a space.
func (t Tiles) origin() string {
	u, err := url.Parse(t.URL)
	if err != nil || u.Host == "" {
		return ""
	}
	return " " + u.Scheme + "://" + u.Host
}

// Page serves the page at / and its files under /static/. They hold nothing
// about the mesh, so they need no secret.
func Page(tiles func() Tiles) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name := strings.TrimPrefix(r.URL.Path, "/")
		if name == "" {
			name = "static/page.html"
		}
		if _, err := page.Files.ReadFile(name); err != nil {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("Content-Security-Policy", policy+tiles().origin())
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "no-referrer")
		w.Header().Set("Cache-Control", "no-cache")
		http.ServeFileFS(w, r, page.Files, name)
	})
}
