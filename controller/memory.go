package controller

import (
	"os"
	"runtime/debug"
)

// gcPercent lets the heap grow by half between collections. With Go's default it doubles,
// which costs a mesh of 5,000 routers about 100 MB, and spares little of the processor.
const gcPercent = 50

func limitGarbage() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
}
