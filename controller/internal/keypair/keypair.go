// Package keypair reads a certificate and its key, however an editor has saved them.
package keypair

import (
	"crypto/tls"

	"github.com/copse-mesh/copse/internal/textfile"
)

// Read takes files in PEM.
func Read(certFile, keyFile string) (tls.Certificate, error) {
	certificate, err := textfile.Read(certFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := textfile.Read(keyFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair([]byte(certificate), []byte(key))
}
