package httpapi

import (
	"cmp"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestGuard(t *testing.T) {
	type headers = map[string]string
	const secret, elsewhere = "Bearer the-admin-secret", "192.0.2.1:1"
	g := guard{Secrets{Admin: "the-admin-secret", Viewer: "the-viewers-secret"}}
	for _, c := range []struct {
		name, method, peer, host string
		headers                  headers
		read, change             int
	}{
		{name: "local", read: 200, change: 401},
		{name: "local over IPv6", peer: "[::1]:1", host: "[::1]:7471", read: 200, change: 401},
		{name: "local by name", host: "localhost:7471", read: 200, change: 401},
		{name: "local with the secret", headers: headers{"Authorization": secret}, read: 200, change: 200},
		{name: "remote", peer: elsewhere, read: 401, change: 401},
		{name: "remote with the secret", peer: elsewhere, host: "mesh.example", headers: headers{"Authorization": secret}, read: 200, change: 200},
		{name: "a viewer", peer: elsewhere, headers: headers{"Authorization": "Bearer the-viewers-secret"}, read: 200, change: 403},
		{name: "a local viewer", headers: headers{"Authorization": "Bearer the-viewers-secret"}, read: 200, change: 403},
		{name: "remote with another secret", peer: elsewhere, headers: headers{"Authorization": secret + "x"}, read: 401, change: 401},
		{name: "remote with an empty secret", peer: elsewhere, headers: headers{"Authorization": "Bearer "}, read: 401, change: 401},
		{name: "through a local proxy", headers: headers{"X-Forwarded-For": "192.0.2.1"}, read: 401, change: 401},
		{name: "a site's name pointed at loopback", host: "localhost.example:7471", read: 401, change: 401},
		{name: "the page itself", headers: headers{"Sec-Fetch-Site": "same-origin"}, read: 200, change: 401},
		{name: "a link elsewhere", headers: headers{"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, read: 200, change: 401},
		{name: "a form elsewhere", method: "POST", headers: headers{"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, read: 403, change: 403},
		{name: "a script on another port", headers: headers{"Sec-Fetch-Site": "same-site", "Authorization": secret}, read: 403, change: 403},
		{name: "an old browser elsewhere", method: "POST", headers: headers{"Origin": "http://site.example"}, read: 403, change: 403},
		{name: "a sandboxed frame", method: "POST", headers: headers{"Origin": "null"}, read: 403, change: 403},
	} {
		r := httptest.NewRequest(c.method, "/", nil)
		r.RemoteAddr, r.Host = cmp.Or(c.peer, "127.0.0.1:1"), cmp.Or(c.host, "127.0.0.1:7471")
		for name, value := range c.headers {
			r.Header.Set(name, value)
		}
		read, change, pass := httptest.NewRecorder(), httptest.NewRecorder(), func(http.ResponseWriter, *http.Request) {}
		g.protect(viewers, pass).ServeHTTP(read, r)
		g.protect(admins, pass).ServeHTTP(change, r)
		if read.Code != c.read || change.Code != c.change {
			t.Errorf("%s: a read got %d and a change %d, want %d and %d", c.name, read.Code, change.Code, c.read, c.change)
		}
	}
}

func TestARouteIsTheAdminsUnlessItIsListed(t *testing.T) {
	for _, r := range []route{{method: "GET", path: "/api/v1/new"}, {method: "POST", path: "/api/v1/status"}} {
		if r.access() != admins {
			t.Errorf("%s %s is open", r.method, r.path)
		}
	}
}
