package controller_test

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/etcdtest"
	"github.com/copse-mesh/copse/topology"
)

func TestWithoutTheirFileThereAreNoViewers(t *testing.T) {
	t.Parallel()
	for _, spoil := range []func(string) error{os.Remove, func(path string) error { return os.WriteFile(path, []byte("\n"), 0o600) }} {
		s := newSite(t, "")
		s.must(spoil(s.path("viewer-secret")))
		s.run()
		for _, offered := range []string{"", viewerSecret} {
			if code, _ := s.request(http.MethodGet, "/scene", "", "Authorization", "Bearer "+offered, "Via", "a proxy"); code != http.StatusUnauthorized {
				t.Errorf("the secret %q got %d", offered, code)
			}
		}
	}
}

func TestBadFilesForViewersAreNamed(t *testing.T) {
	t.Parallel()
	for settings, want := range map[string]string{
		"viewer_secret_file: admin-secret":          "holds the admin secret",
		"viewer_secret_file: token":                 "not the viewers' secret",
		"viewer_secret_file: mislaid":               "mislaid",
		"tls_cert_file: token":                      "need each other",
		"tls_cert_file: token\ntls_key_file: token": "cannot serve TLS from",
	} {
		if _, err := open(newSite(t, settings).path("copse.yaml")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", settings, err, want)
		}
	}
}

func TestARenewedCertificateIsServedWithoutARestart(t *testing.T) {
	t.Parallel()
	certFile, keyFile := etcdtest.SelfSigned(t)
	s := newSite(t, "tls_cert_file: "+certFile+"\ntls_key_file: "+keyFile)
	s.run()
	trusting := func(file string) api.Client {
		pem, err := os.ReadFile(file)
		s.must(err)
		roots := x509.NewCertPool()
		roots.AppendCertsFromPEM(pem)
		return api.Client{Address: "https://" + s.addresses.Load().http, Secret: viewerSecret, TLS: &tls.Config{RootCAs: roots}}
	}
	newCert, newKey := etcdtest.SelfSigned(t)
	old, renewed := trusting(certFile), trusting(newCert)
	served := func(when string, right, wrong api.Client) {
		_, accepted := right.Status(t.Context())
		if _, refused := wrong.Status(t.Context()); accepted != nil || refused == nil {
			t.Errorf("%s, the right client got %v and the wrong one %v", when, accepted, refused)
		}
	}
	served("at first", old, renewed)
	s.must(os.Rename(newCert, certFile))
	served("half way through the renewal", old, renewed)
	key, err := os.ReadFile(newKey)
	s.must(err)
	s.must(os.WriteFile(keyFile, append([]byte("\ufeff"), key...), 0o600)) // as an editor on Windows saves it
	served("after it", renewed, old)
	s.awaitHealth(http.StatusOK) // in plain HTTP
}

func TestViewersLearnNoHostsAddress(t *testing.T) {
	t.Parallel()
	const mac, other, address, prefix = "02:07:00:00:00:2a", "02:07:00:00:00:2b", "fe80::7:ff:fe00:2a", "10.0.0.9"
	s := newSite(t, quickSearch)
	f := newFleet(&topology.Graph{Nodes: []topology.Node{{ID: "stage"}}}).upgrade()
	f.agents[0].report.Problems = []string{
		"address " + address + " is claimed by both this router (" + other + ") and " + mac + " on port lan; give one of them another",
		"no answer from " + prefix,
	}
	s.run()
	f.start(t, s, quickRetry)
	read := func(path, secret string) string {
		_, body := s.request(http.MethodGet, path, "", "Authorization", "Bearer "+secret, "Via", "a proxy")
		return body
	}
	for _, path := range []string{"/api/v1/events", "/api/v1/status", "/scene"} {
		s.await("the admin's "+path+" to name the host", func() bool { return strings.Contains(read(path, s.secret), mac) })
		seen := read(path, viewerSecret)
		if strings.Contains(seen, mac) || strings.Contains(seen, other) || strings.Contains(seen, address) ||
			!strings.Contains(seen, "address [withheld] is claimed by both this router ([withheld]) and [withheld] on port lan") || !strings.Contains(seen, prefix) {
			t.Errorf("a viewer's %s is %s", path, seen)
		}
		if !strings.Contains(read(path, s.secret), address) {
			t.Errorf("the admin got a viewer's %s", path)
		}
	}

	ask, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+s.addresses.Load().http+"/api/v1/events/stream?after=0", nil)
	s.must(err)
	ask.Header = http.Header{"Authorization": {"Bearer " + viewerSecret}, "Via": {"a proxy"}}
	stream, err := http.DefaultClient.Do(ask)
	s.must(err)
	defer stream.Body.Close()
	lines := bufio.NewScanner(stream.Body)
	for lines.Scan() && !strings.Contains(lines.Text(), "is claimed") {
	}
	if !strings.Contains(lines.Text(), "[withheld] on port lan") {
		t.Errorf("a viewer's stream has %q", lines.Text())
	}
}
