package sandbox

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const advice = `Run this as root, or allow user namespaces:
  Ubuntu 23.10 and later   sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
  Debian 10, hardened Arch sudo sysctl kernel.unprivileged_userns_clone=1
  others                   sudo sysctl user.max_user_namespaces=15000 user.max_net_namespaces=15000
  in a container           start it with --privileged`

func unavailable(cause error) error {
	return fmt.Errorf("%w: %w\n%s", ErrUnavailable, cause, advice)
}

// Run runs this program again in a sandbox, with the same arguments, and
// returns its exit status. The files become its descriptors 3, 4 and so on,
// and are closed here. There, the program must call [Prepare] first.
func Run(files ...*os.File) (int, error) {
	// The kernel kills the sandbox when the thread that started it ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGQUIT)
	defer signal.Stop(signals)

	cmd, err := start(files, false)
	if err != nil {
		if cmd, err = start(files, true); err != nil {
			return 0, unavailable(errors.Unwrap(err))
		}
	}
	for _, file := range files {
		file.Close()
	}
	ended := make(chan error)
	go func() { ended <- cmd.Wait() }()
	for {
		select {
		case s := <-signals:
			_ = cmd.Process.Signal(s) // it may just have ended
		case err := <-ended:
			if cmd.ProcessState == nil || !cmd.ProcessState.Exited() {
				return 0, fmt.Errorf("sandbox: %w", err)
			}
			return cmd.ProcessState.ExitCode(), nil
		}
	}
}

func start(files []*os.File, userNamespace bool) (*exec.Cmd, error) {
	attr := &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWPID,
		Pdeathsig:  syscall.SIGKILL,
	}
	if userNamespace {
		attr.Cloneflags |= unix.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	cmd := &exec.Cmd{
		Path: Executable(), Args: os.Args, Env: append(os.Environ(), marker+"=1"),
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, ExtraFiles: files,
		SysProcAttr: attr,
	}
	return cmd, cmd.Start()
}

// Executable returns a path to this program: its own, which ps shows, while that leads to it.
func Executable() string {
	const self = "/proc/self/exe"
	path, _ := os.Executable()
	byName, nameErr := os.Stat(path)
	running, err := os.Stat(self)
	if nameErr != nil || err != nil || !os.SameFile(byName, running) {
		return self
	}
	return path
}

// Prepare gives the sandbox its loopback interface, its /proc and [Scratch].
func Prepare() error {
	if !Inside() {
		return errors.New("not in a sandbox")
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return unavailable(fmt.Errorf("make mounts private: %w", err))
	}
	if err := unix.Mount("tmpfs", Scratch, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, ""); err != nil {
		return unavailable(fmt.Errorf("mount %s: %w", Scratch, err))
	}
	// Some containers refuse this. Only looking up a process by its id suffers.
	_ = unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "")
	if err := netlink.LinkSetUp(loopback()); err != nil {
		return unavailable(fmt.Errorf("set lo up: %w", err))
	}
	return nil
}

func loopback() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1, Name: "lo"}}
}
