package firewall

import (
	"bytes"
	"encoding/binary"
	"os"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// LegacyDropsForwarded reports whether the FORWARD chain of iptables-legacy drops by default, and
// no rule of its table names an interface or asks about bridges. The rules are not followed further.
func LegacyDropsForwarded(device string) bool {
	// The places of fields in the kernel's ipt_getinfo, ipt_get_entries, ipt_entry and xt_standard_target.
	const (
		getInfo, infoSize, policiesAt, sizeAt = 64, 84, 56, 80
		getEntries, wantedAt, entriesAt       = 65, 32, 40
		targetAt, verdictAt, drop             = 88, 32, -1
	)
	tables, _ := os.ReadFile("/proc/thread-self/net/ip_tables_names") // to ask for a table that is not listed would make it
	if !slices.Contains(strings.Fields(string(tables)), "filter") {
		return false
	}
	info := askLegacy(getInfo, make([]byte, infoSize))
	if info == nil || numberIn(info[sizeAt:]) > mostRuleBytes {
		return false
	}
	request := make([]byte, entriesAt+numberIn(info[sizeAt:]))
	copy(request[wantedAt:], info[sizeAt:])
	if askLegacy(getEntries, request) == nil {
		return false
	}
	entries := request[entriesAt:]
	policy := entries[numberIn(info[policiesAt+4*Forward:]):]
	target := policy[binary.NativeEndian.Uint16(policy[targetAt:]):]
	return int32(numberIn(target[verdictAt:])) == drop && !bytes.Contains(entries, []byte(device+"\x00")) && !bytes.Contains(entries, []byte("physdev\x00"))
}

// askLegacy has the kernel fill in a request about the table "filter". It is nil if that fails.
func askLegacy(option uintptr, request []byte) []byte {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer func() { _ = unix.Close(socket) }()
	copy(request, "filter")
	size := uint32(len(request))
	if _, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(socket), unix.SOL_IP, option, uintptr(unsafe.Pointer(&request[0])), uintptr(unsafe.Pointer(&size)), 0); errno != 0 {
		return nil
	}
	return request
}
