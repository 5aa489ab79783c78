// Package vmtest runs a test's script on Debian's own kernel under QEMU, for
// what namespaces cannot give: radios, kernel modules and an init system.
//
// The guest has no network but the one that it builds. Its clock counts its
// instructions and skips its idle time, so a busy host does not disturb it.
package vmtest

import (
	"bufio"
	"cmp"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/testenv"
)

// Passed is the line that a guest prints if all went well.
const Passed = "guest: passed"

// The guest moves to a tmpfs, since the kernel's first root cannot be made private to a service.
const firstInit = `#!/bin/busybox sh
/bin/busybox mkdir /root.new
/bin/busybox mount -t tmpfs -o mode=755 root /root.new
for entry in /*; do
	[ "$entry" = /root.new ] || /bin/busybox cp -a "$entry" /root.new/
done
exec /bin/busybox switch_root /root.new /bin/busybox sh /start
`

const prelude = `export PATH=/usr/sbin:/usr/bin:/sbin:/bin:/busybox
/bin/busybox mkdir -p /busybox /dev /proc /sys /run /tmp /var/run
/bin/busybox --install -s /busybox
ln -s busybox /bin/sh
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t debugfs debug /sys/kernel/debug
mkdir /dev/shm
`

// Guest is a machine that has yet to boot. It starts with busybox and modprobe.
type Guest struct {
	// Patience is in the host's time, and only ends a guest that hangs.
	Patience time.Duration

	t             *testing.T
	root          string
	kernelRoot    string
	kernelRelease string
}

// New prepares a guest. The kernel is the last under /boot, or under the boot
// folder of $KERNEL_ROOT, where .ci/ship unpacks one.
func New(t *testing.T) *Guest {
	t.Helper()
	g := &Guest{Patience: 9 * time.Minute, t: t, root: t.TempDir(), kernelRoot: cmp.Or(os.Getenv("KERNEL_ROOT"), "/")}
	kernels, _ := filepath.Glob(filepath.Join(g.kernelRoot, "boot", "vmlinuz-*-amd64"))
	if len(kernels) == 0 {
		testenv.Missing(t, "there is no Debian kernel under %s (Debian package linux-image-amd64)", g.kernelRoot)
	}
	g.kernelRelease = strings.TrimPrefix(filepath.Base(kernels[len(kernels)-1]), "vmlinuz-")
	g.Program(testenv.Program(t, "busybox", "busybox"), "/bin/busybox")
	g.Program(testenv.Program(t, "modprobe", "kmod"), "/sbin/modprobe")
	indexes, _ := filepath.Glob(filepath.Join(g.kernelRoot, "lib/modules", g.kernelRelease, "modules.*.bin"))
	for _, index := range indexes {
		g.copyFromKernel(index)
	}
	return g
}

// NewForSelf prepares a guest that has the released programs, ip, and the running test program under that name.
func NewForSelf(t *testing.T, name string) *Guest {
	t.Helper()
	g := New(t)
	self, err := os.Executable()
	g.must(err)
	g.Program(self, "/usr/bin/"+name)
	g.Copy(testenv.Released(t, "copse-linux-amd64"), "/usr/bin/copse")
	g.Copy(testenv.Released(t, "copse-agent-linux-amd64"), "/usr/bin/copse-agent")
	g.Tool("ip", "iproute2")
	return g
}

// Write gives the guest a file, which it may also run.
func (g *Guest) Write(path, content string) {
	g.t.Helper()
	path = filepath.Join(g.root, path)
	g.must(os.MkdirAll(filepath.Dir(path), 0o755))
	g.must(os.WriteFile(path, []byte(content), 0o755))
}

// Copy gives the guest one of the host's files.
func (g *Guest) Copy(from, to string) {
	g.t.Helper()
	content, err := os.ReadFile(from)
	g.must(err)
	g.Write(to, string(content))
}

// Program gives the guest a program, with the shared libraries that it needs.
func (g *Guest) Program(from, to string) {
	g.t.Helper()
	g.Copy(from, to)
	libraries, _ := exec.Command("ldd", from).Output() // it fails for a static program
	for word := range strings.FieldsSeq(string(libraries)) {
		if filepath.IsAbs(word) {
			g.Copy(word, word)
		}
	}
}

// Tool gives the guest an installed program, on its PATH.
func (g *Guest) Tool(name, debianPackage string) {
	g.t.Helper()
	g.Program(testenv.Program(g.t, name, debianPackage), "/usr/bin/"+name)
}

// Modules lets the guest load those kernel modules, and no others but what they need.
func (g *Guest) Modules(names ...string) {
	g.t.Helper()
	args := append([]string{"--all", "--show-depends", "--dirname", g.kernelRoot, "--set-version", g.kernelRelease}, names...)
	listing, err := exec.Command(testenv.Program(g.t, "modprobe", "kmod"), args...).CombinedOutput()
	if err != nil {
		g.t.Fatalf("modprobe: %v\n%s", err, listing)
	}
	for line := range strings.Lines(string(listing)) {
		if words := strings.Fields(line); len(words) > 1 && words[0] == "insmod" {
			g.copyFromKernel(words[1])
		}
	}
}

func (g *Guest) copyFromKernel(path string) {
	g.t.Helper()
	inside, err := filepath.Rel(g.kernelRoot, path)
	g.must(err)
	g.Copy(path, inside)
}

// Run boots the guest with the script as its first process, and logs its
// console. The test fails unless the guest prints [Passed] before it powers off.
func (g *Guest) Run(script string) {
	g.t.Helper()
	g.Write("/init", firstInit)
	g.Write("/start", prelude+script+"\nsleep 1 # for the console to drain\npoweroff -f\n")
	ctx, cancel := context.WithTimeout(g.t.Context(), g.Patience)
	defer cancel()
	qemu := exec.CommandContext(ctx, testenv.Program(g.t, "qemu-system-x86_64", "qemu-system-x86"),
		"-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot", "-m", "1024",
		"-accel", "tcg", "-icount", "shift=0,sleep=off", "-rtc", "clock=vm", // one instruction a nanosecond
		"-kernel", filepath.Join(g.kernelRoot, "boot", "vmlinuz-"+g.kernelRelease), "-initrd", g.pack(),
		"-append", "console=ttyS0 quiet loglevel=3 panic=-1 mitigations=off cryptomgr.notests")
	console, err := qemu.StdoutPipe()
	g.must(err)
	qemu.Stderr = qemu.Stdout
	g.must(qemu.Start())
	passed := false
	for lines := bufio.NewScanner(console); lines.Scan(); {
		g.t.Log(lines.Text())
		passed = passed || strings.Contains(lines.Text(), Passed)
	}
	if err := qemu.Wait(); err != nil || !passed {
		g.t.Fatalf("the guest did not pass (QEMU's error: %v)", err)
	}
}

func (g *Guest) pack() string {
	g.t.Helper()
	archive := filepath.Join(g.t.TempDir(), "initramfs")
	g.must(os.Chmod(g.root, 0o755))
	cpio := exec.Command("sh", "-c", `find . | "$0" --quiet --create --format=newc --owner=0:0 >"$1"`, testenv.Program(g.t, "cpio", "cpio"), archive)
	cpio.Dir = g.root
	if printed, err := cpio.CombinedOutput(); err != nil {
		g.t.Fatalf("cpio: %v\n%s", err, printed)
	}
	return archive
}

func (g *Guest) must(err error) {
	g.t.Helper()
	if err != nil {
		g.t.Fatal(err)
	}
}
