//go:build unix

package program

import (
	"os/exec"
	"syscall"
)

// ownGroup starts the command in a process group, and returns what ends all that is left of it.
func ownGroup(cmd *exec.Cmd) (killAll func()) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) } // fails if nothing is left
}
