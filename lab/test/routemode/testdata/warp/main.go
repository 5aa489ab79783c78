// Command warp is the copse command under a wall clock that a test controls,
// since Linux has no namespace for that clock.
//
// Go's runtime reads every clock through one function pointer. This program
// points it at a function that asks the kernel, and then adds an offset to the
// wall clock alone. The offset is the first eight bytes, in seconds, of the file
// named by WARP_FILE, so it can change at any instant. Link with -checklinkname=0.
package main

import (
	"log"
	"os"
	"syscall"
	"unsafe"

	"github.com/copse-mesh/copse/cmd"
)

//go:linkname clockGettime runtime.vdsoClockgettimeSym
var clockGettime uintptr

var offset *int64

func warpedClock()
func warpedClockAddress() uintptr

func main() {
	file, err := os.Open(os.Getenv("WARP_FILE"))
	if err != nil {
		log.Fatal(err)
	}
	shared, err := syscall.Mmap(int(file.Fd()), 0, 8, syscall.PROT_READ, syscall.MAP_SHARED)
	if err != nil {
		log.Fatal(err)
	}
	offset = (*int64)(unsafe.Pointer(&shared[0]))
	clockGettime = warpedClockAddress()
	cmd.Main()
}
