package configs_test

import (
	"slices"
	"strings"
	"testing"
)

func TestEtcdTakesSeveralURLsInEveryForm(t *testing.T) {
	want := []string{"https://a:2379", "https://[2001:db8::1]:2379"}
	for text, flags := range map[string][]string{
		"etcd:\n  - https://a:2379\n  - https://[2001:db8::1]:2379": nil,
		"etcd: https://a:2379, https://[2001:db8::1]:2379":          nil,
		"etcd: [https://overridden:2379]":                           {"--etcd", want[0], "--etcd", want[1]},
	} {
		got, err := load(t, text+"\netcd_ca_file: ca.pem", flags...)
		if err != nil || !slices.Equal(got.Etcd.URLs, want) || got.Etcd.CAFile != "ca.pem" {
			t.Errorf("%q gave %+v, %v", text, got.Etcd, err)
		}
	}
}

func TestEtcdMistakesAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"etcd: a:2379":                            "not a URL",
		"etcd: http://a":                          "not a URL",
		"etcd: http://a:2379/v3":                  "not a URL",
		"etcd: https://me:hunter2@a:2379":         "etcd_password_file",
		"etcd_user: me\netcd_password_file: p":    "no URL",
		"etcd: http://a:2379\netcd_ca_file: c":    "use https",
		"etcd: https://a:2379\netcd_cert_file: c": "need each other",
		"etcd: https://a:2379\netcd_user: me":     "need each other",
		"etcd: https://a:2379\netcd_prefix: x":    "slash",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}
