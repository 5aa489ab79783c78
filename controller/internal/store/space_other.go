//go:build !linux

package store

import "os"

// freeSpace is unknown here, so a full disk shows only when a write fails.
func freeSpace(*os.File) (free uint64, known bool) { return 0, false }
