package store

import (
	"os"
	"syscall"
)

// freeSpace returns the bytes that are left on a file's disk. Some file systems give no size at all.
func freeSpace(f *os.File) (free uint64, known bool) {
	var disk syscall.Statfs_t
	if syscall.Fstatfs(int(f.Fd()), &disk) != nil || disk.Blocks == 0 {
		return 0, false
	}
	return disk.Bavail * uint64(disk.Bsize), true
}
