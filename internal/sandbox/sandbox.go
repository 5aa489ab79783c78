// Package sandbox runs a program again in namespaces of its own, where even an
// ordinary user may build networks, and makes network namespaces there.
//
// The program is the first process of a PID namespace. However it ends, the
// kernel then ends all that it started, and frees its networks and files.
package sandbox

import (
	"errors"
	"os"
)

// Scratch is a folder in memory that only the sandbox sees, and that ends with it.
const Scratch = "/dev/shm"

// The name avoids the prefix COPSE_, which belongs to the settings of the controller.
const marker = "IN_COPSE_SANDBOX"

// ErrUnavailable means that this machine does not let this user make namespaces.
var ErrUnavailable = errors.New("cannot make namespaces")

// Inside reports whether [Run] started this process.
func Inside() bool { return os.Getenv(marker) != "" && os.Getpid() == 1 }
