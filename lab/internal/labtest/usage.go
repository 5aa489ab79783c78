//go:build linux

package labtest

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"
)

// ShippedAgent is built as it is for routers, for measuring its memory.
var ShippedAgent = &Command{Package: "cmd/copse-agent", Flags: []string{"-ldflags=-s -w"}, Env: []string{"CGO_ENABLED=0"}}

// ProcessorTime sums the scheduler's own count over a process's threads; clock ticks are too coarse.
func ProcessorTime(t testing.TB, pid int) (total time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid)) // the pattern is sound
	if len(threads) == 0 {
		t.Fatalf("the kernel has no schedstat for process %d", pid)
	}
	for _, path := range threads {
		total += time.Duration(figure(t, path, `^(\d+)`))
	}
	return total
}

// MemoryMB reads a field of a process's status, such as VmRSS, or VmHWM for the peak of that.
func MemoryMB(t testing.TB, pid int, field string) float64 {
	return figure(t, fmt.Sprintf("/proc/%d/status", pid), field+`:\s+(\d+)`) * 1024 / 1e6
}

func figure(t testing.TB, path, pattern string) float64 {
	text, err := os.ReadFile(path)
	found := regexp.MustCompile(pattern).FindSubmatch(text)
	if found == nil {
		t.Fatalf("%s has no %s: %v", path, pattern, err)
	}
	value, _ := strconv.ParseFloat(string(found[1]), 64) // it is digits
	return value
}
