package operate

import (
	"io"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/etcdtest"
)

func TestAViewerWatchesOverTLS(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	certFile, keyFile := etcdtest.SelfSigned(t)
	otherCert, _ := etcdtest.SelfSigned(t)
	log, _ := s.background("controller", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--tls-cert-file", certFile, "--tls-key-file", keyFile)
	address := s.await(`http=https://(\S+)`, log.String)[1]
	for _, c := range []struct {
		args []string
		want string
	}{
		{[]string{"status", "--http", address, "--ca-file", certFile}, ""},
		{[]string{"events", "--http", "https://" + address, "--ca-file", certFile}, ""},
		{[]string{"node", "drain", "mill", "--http", address, "--ca-file", certFile}, "only watches"},
		{[]string{"status", "--http", "https://" + address}, "with --ca-file"},
		{[]string{"status", "--http", address, "--ca-file", otherCert}, "unknown authority"},
		{[]string{"status", "--http", address, "--ca-file", keyFile}, "holds no certificate"},
		{[]string{"status", "--http", "http://" + address, "--ca-file", certFile}, "would ignore"},
	} {
		err := execute(t.Context(), io.Discard, append(c.args, "--viewer-secret-file", s.path("viewer-secret"))...)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%v: got %v, want %q", c.args, err, c.want)
		}
	}
}

func TestSettingsWithACertificateMeanTLSBeyondLoopback(t *testing.T) {
	for address, want := range map[string]string{"127.0.0.1:7471": "127.0.0.1:7471", "192.0.2.1:7471": "https://192.0.2.1:7471"} {
		client := api.Client{Address: address}
		if err := secure(&client, "", "tls-cert.pem"); err != nil || client.Address != want {
			t.Errorf("%s became %s: %v", address, client.Address, err)
		}
	}
}
