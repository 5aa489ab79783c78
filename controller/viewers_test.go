package controller_test

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/etcdtest"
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
