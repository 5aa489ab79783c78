//go:build !unix

package program

import "os/exec"

// ownGroup can do nothing here: only the program itself is ended.
func ownGroup(*exec.Cmd) (killAll func()) { return func() {} }
