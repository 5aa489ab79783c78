//go:build ship

// Package systemd boots the Debian packages in a virtual machine. .ci/ship runs it.
package systemd

import (
	"testing"

	"github.com/copse-mesh/copse/internal/etcdtest"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/vmtest"
)

// TestTheDebsUnderSystemd shows that the hardened units work, that they can read the files that the guides name, and that an upgrade is brief.
func TestTheDebsUnderSystemd(t *testing.T) {
	t.Parallel()
	guest := vmtest.New(t)
	guest.Modules("veth", "vxlan", "nft_ct", "nft_fib_inet", "nf_conntrack_netlink", "crc32c_generic")
	for _, program := range []string{"/lib/systemd/systemd", "/lib/systemd/systemd-journald"} {
		guest.Program(testenv.Program(t, program, "systemd"), program)
	}
	for name, debianPackage := range map[string]string{
		"systemctl": "systemd", "journalctl": "systemd", "ip": "iproute2", "ping": "iputils-ping",
		"dpkg": "dpkg", "dpkg-deb": "dpkg", "dpkg-split": "dpkg", "tar": "tar", "etcd": "etcd-server", "install": "coreutils",
	} {
		guest.Tool(name, debianPackage)
	}
	guest.Copy(testenv.Released(t, "copse_*_amd64.deb"), "/copse.deb")
	guest.Copy(testenv.Released(t, "copse-agent_*_amd64.deb"), "/copse-agent.deb")
	cert, key := etcdtest.SelfSigned(t)
	guest.Copy(cert, "/cert.pem")
	guest.Copy(key, "/key.pem")
	guest.Copy("testdata/systemd.sh", "/systemd.sh")
	const units, bare = "/etc/systemd/system/", "[Unit]\nDefaultDependencies=no\n"
	for path, content := range map[string]string{
		"/etc/passwd": "root:x:0:0::/:/bin/sh\n", "/etc/os-release": "ID=test\n", "/etc/machine-id": "", "/var/tmp/.keep": "",
		"/var/lib/dpkg/status": "", "/usr/bin/ldconfig": "",

		units + "sysinit.target":           bare,
		units + "multi-user.target":        bare,
		units + "systemd-journald.socket":  bare + "[Socket]\nListenStream=/run/systemd/journal/stdout\nListenDatagram=/run/systemd/journal/socket\nPassCredentials=yes\n",
		units + "systemd-journald.service": bare + "[Service]\nExecStart=/lib/systemd/systemd-journald\nStandardOutput=null\n",
		units + "test.service": bare + "Requires=systemd-journald.socket\nAfter=systemd-journald.socket\n" +
			"[Service]\nEnvironment=PATH=/usr/bin:/busybox\nExecStart=/bin/sh /systemd.sh\nStandardOutput=tty\n",
	} {
		guest.Write(path, content)
	}
	guest.Run(`
		chmod 644 /etc/systemd/system/*
		exec /lib/systemd/systemd --unit=test.service --show-status=no`)
}
