package configs

import "errors"

// TLS names the PEM files with which the page and the API are served. With none, they are plain HTTP.
type TLS struct {
	// CertFile holds the certificate, and after it any that lead to its authority.
	CertFile, KeyFile string
}

func (t TLS) validate() error {
	if (t.CertFile == "") != (t.KeyFile == "") {
		return errors.New("tls_cert_file and tls_key_file need each other")
	}
	return nil
}
