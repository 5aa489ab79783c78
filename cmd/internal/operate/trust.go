package operate

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/textfile"
)

// secure has a client use TLS where the flags or the settings call for it. caFile replaces the
// system's authorities. ownFile is the certificate in the settings, which loopback has no need of.
func secure(client *api.Client, caFile, ownFile string) error {
	if !strings.Contains(client.Address, "://") && (caFile != "" || ownFile != "" && !isLoopback(client.Address)) {
		client.Address = "https://" + client.Address
	}
	address, err := url.Parse(client.Address)
	switch encrypted := err == nil && address.Scheme == "https"; {
	case !encrypted && caFile != "":
		return fmt.Errorf("%s would ignore --ca-file; use https://HOST:PORT", client.Address)
	case !encrypted:
		return nil
	}
	var authorities *x509.CertPool
	known, _ := readCertificates(ownFile) // if it is unreadable, an authority may still vouch for the controller
	if caFile != "" {
		if known, err = readCertificates(caFile); err != nil {
			return fmt.Errorf("--ca-file: %w", err)
		}
		authorities = x509.NewCertPool()
		for _, c := range known {
			authorities.AddCert(c)
		}
	}
	// The usual check is made in VerifyConnection, as a known certificate needs no authority, and serves under any name.
	client.TLS = &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) error {
		shown, between := state.PeerCertificates[0], x509.NewCertPool()
		if slices.ContainsFunc(known, shown.Equal) {
			return nil
		}
		for _, c := range state.PeerCertificates[1:] {
			between.AddCert(c)
		}
		if _, err := shown.Verify(x509.VerifyOptions{DNSName: address.Hostname(), Roots: authorities, Intermediates: between}); err != nil {
			return &tls.CertificateVerificationError{UnverifiedCertificates: state.PeerCertificates, Err: err}
		}
		return nil
	}}
	return nil
}

func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}

func readCertificates(path string) (all []*x509.Certificate, _ error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		if c, err := x509.ParseCertificate(block.Bytes); err == nil {
			all = append(all, c)
		}
	}
	if len(all) == 0 {
		return nil, errors.New(path + " holds no certificate in PEM")
	}
	return all, nil
}
