// Package etcdtest runs a real etcd for tests.
package etcdtest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/testenv"
)

// Program returns the path of etcd, or ends the test as [testenv.Missing] does.
func Program(t testing.TB) string {
	t.Helper()
	return testenv.Program(t, "etcd", "etcd-server")
}

// Member is where one member of etcd listens.
type Member struct{ ClientURL, PeerURL string }

// Flags returns the command line of one of the members, which keeps its data under dir.
func Flags(members []Member, i int, dir string) []string {
	var all []string
	for j, m := range members {
		all = append(all, fmt.Sprintf("m%d=%s", j, m.PeerURL))
	}
	name, m := fmt.Sprint("m", i), members[i]
	return []string{
		"--name", name, "--data-dir", filepath.Join(dir, name), "--initial-cluster", strings.Join(all, ","),
		"--listen-client-urls", m.ClientURL, "--advertise-client-urls", m.ClientURL,
		"--listen-peer-urls", m.PeerURL, "--initial-advertise-peer-urls", m.PeerURL,
	}
}

// Start runs an etcd on loopback until the test ends, and returns its members' URLs once they listen.
func Start(t testing.TB, size int, scheme string, flags ...string) (urls []string) {
	t.Helper()
	program, dir, ports := Program(t), t.TempDir(), freePorts(t, 2*size)
	var members []Member
	for i := range size {
		urls = append(urls, scheme+"://"+ports[i])
		members = append(members, Member{urls[i], "http://" + ports[size+i]})
	}
	log, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	for i := range members {
		cmd := exec.CommandContext(t.Context(), program, slices.Concat(Flags(members, i, dir), flags)...)
		cmd.Stderr = log
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = cmd.Wait() }) // it was killed
	}
	for _, port := range ports[:size] {
		for began := time.Now(); ; time.Sleep(20 * time.Millisecond) {
			if conn, err := net.Dial("tcp", port); err == nil {
				conn.Close()
				break
			} else if time.Since(began) > time.Minute {
				printed, _ := os.ReadFile(log.Name())
				t.Fatalf("etcd did not start: %v\n%s", err, printed)
			}
		}
	}
	return urls
}

func freePorts(t testing.TB, count int) (addresses []string) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer listener.Close()
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses
}
