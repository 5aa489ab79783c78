package cluster

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/internal/etcdtest"
)

func writeFile(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, content, 0o600))
	return path
}

func TestTLSAndAuthentication(t *testing.T) {
	t.Parallel()
	cert, key := etcdtest.SelfSigned(t)
	stranger, _ := etcdtest.SelfSigned(t)
	good := configs.Etcd{Prefix: "/copse/", CAFile: cert, CertFile: cert, KeyFile: key}
	good.URLs = etcdtest.Start(t, 1, "https",
		append(quickStart, "--cert-file", cert, "--key-file", key, "--trusted-ca-file", cert, "--client-cert-auth", "--bcrypt-cost=4")...)
	config, err := credentials(good)
	must(t, err)
	config.Endpoints = good.URLs
	root, err := clientv3.New(config)
	must(t, err)
	defer root.Close()
	ctx, done := t.Context(), func(_ any, err error) { t.Helper(); must(t, err) }
	for _, name := range []string{"root", "copse"} {
		done(root.UserAdd(ctx, name, "pass word"))
		done(root.RoleAdd(ctx, name))
		done(root.UserGrantRole(ctx, name, name))
	}
	done(root.RoleGrantPermission(ctx, "copse", good.Prefix, clientv3.GetPrefixRangeEnd(good.Prefix), clientv3.PermissionType(clientv3.PermReadWrite)))
	done(root.AuthEnable(ctx))
	good.User, good.PasswordFile = "copse", writeFile(t, []byte("pass word\r\n"))

	refused := map[string]*peer{}
	for want, spoil := range map[string]func(*configs.Etcd){
		"unknown authority":                      func(s *configs.Etcd) { s.CAFile = stranger },
		"connection refused":                     func(s *configs.Etcd) { s.URLs = []string{strings.Replace(s.URLs[0], ".1:", ".2:", 1)} },
		"check etcd_user and etcd_password_file": func(s *configs.Etcd) { s.PasswordFile = writeFile(t, []byte("guess")) },
		"all keys under etcd_prefix":             func(s *configs.Etcd) { s.Prefix = "/other/" },
	} {
		settings := good
		spoil(&settings)
		refused[want] = join(t, settings, sharedKey)
	}

	first := join(t, good, sharedKey, routers(7, "a"))
	w, _ := first.take()
	second := join(t, good, sharedKey).standBy()
	must(t, w.Write(routers(7, "b")))
	first.leave()
	if _, state := second.take(); names(state) != "ab" {
		t.Errorf("the store holds %q", names(state))
	}
	for want, p := range refused {
		p.await(want, func(s Standing) bool { return strings.Contains(fmt.Sprint(s.Fault), want) })
	}
}

func TestABeatDoesNotLogIn(t *testing.T) {
	t.Parallel()
	settings := configs.Etcd{Prefix: "/copse/", URLs: etcdtest.Start(t, 1, "http", quickStart...)}
	// etcd counts an attempt to log in even while it asks for none.
	settings.User, settings.PasswordFile = "copse", writeFile(t, []byte("password"))
	logins := func() string {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, settings.URLs[0]+"/metrics", nil)
		must(t, err)
		response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
		must(t, err)
		defer response.Body.Close()
		metrics, err := io.ReadAll(response.Body)
		must(t, err)
		return string(regexp.MustCompile(`grpc_server_started_total\{grpc_method="Authenticate".*`).Find(metrics))
	}
	p := join(t, settings, sharedKey)
	p.take()
	before := logins()
	for range 4 {
		<-p.member.Beats
	}
	if after := logins(); after != before || before == "" || strings.HasSuffix(before, " 0") {
		t.Errorf("%q became %q", before, after)
	}
}

func TestUnusableFilesAreNamedAtTheStart(t *testing.T) {
	notes := writeFile(t, []byte("notes"))
	for want, settings := range map[string]configs.Etcd{
		"holds no certificate": {CAFile: notes},
		"etcd_cert_file":       {CertFile: notes, KeyFile: notes},
		"is empty":             {PasswordFile: writeFile(t, []byte("\n"))},
		"etcd_password_file":   {PasswordFile: notes + ".missing"},
	} {
		if _, err := NewMember(settings, sharedKey, Candidate{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
