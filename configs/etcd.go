package configs

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// Etcd says where several controllers elect the active one, and share their store.
type Etcd struct {
	// URLs has one for each member of etcd. A lone controller has none.
	URLs []string
	// Prefix starts every key, so that meshes can share an etcd.
	Prefix                    string
	CAFile, CertFile, KeyFile string
	User, PasswordFile        string
}

func (e Etcd) validate() error {
	var faults []error
	needs := func(given, needed bool, text string) {
		if given && !needed {
			faults = append(faults, errors.New(text))
		}
	}
	plain := false
	for _, text := range e.URLs {
		u, err := url.Parse(text)
		switch {
		case strings.Contains(text, "@"):
			faults = append(faults, errors.New("etcd: a URL takes no user or password; set etcd_user and etcd_password_file"))
		case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || checkAddress("", u.Host) != nil ||
			strings.TrimSuffix(text, "/") != u.Scheme+"://"+u.Host:
			faults = append(faults, fmt.Errorf("etcd: %q is not a URL such as https://192.0.2.1:2379", text))
		default:
			plain = plain || u.Scheme == "http"
		}
	}
	certificates := e.CAFile+e.CertFile+e.KeyFile != ""
	needs(certificates || e.User != "", len(e.URLs) > 0, "etcd: its certificates or user are set, but no URL")
	needs(certificates, !plain, "etcd: an http:// URL would ignore the certificates; use https://")
	needs(e.CertFile+e.KeyFile != "", e.CertFile != "" && e.KeyFile != "", "etcd_cert_file and etcd_key_file need each other")
	needs(e.User+e.PasswordFile != "", e.User != "" && e.PasswordFile != "", "etcd_user and etcd_password_file need each other")
	needs(len(e.URLs) > 0, strings.HasSuffix(e.Prefix, "/"), "etcd_prefix: end it with a slash, as in /copse/")
	return errors.Join(faults...)
}
