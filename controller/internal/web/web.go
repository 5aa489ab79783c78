// Package web is the controller's live page. The files in static/ are served
// as they are: there is nothing to build, and nothing but the operator's map
// tiles comes from elsewhere.
package web

import (
	"embed"
	"net/http"
	"net/url"
	"strings"
)

//go:embed static
var static embed.FS

// policy has the browser enforce what the scripts already do: load nothing from
// elsewhere, and never turn a string into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; img-src 'self'"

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
		if _, err := static.ReadFile(name); err != nil {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("Content-Security-Policy", policy+tiles().origin())
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "no-referrer")
		w.Header().Set("Cache-Control", "no-cache")
		http.ServeFileFS(w, r, static, name)
	})
}
