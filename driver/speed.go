package driver

import (
	"math"
	"unsafe"

	"golang.org/x/sys/unix"
)

// portSettings is the kernel's ethtool_cmd.
type portSettings struct {
	command   uint32
	_         [2]uint32
	speedLow  uint16
	duplex    uint8
	_         [13]byte
	speedHigh uint16
	_         [14]byte
}

// portSpeed returns zero unless the interface is a full-duplex port. Any socket of its namespace can ask.
func (r requester) portSpeed(name string) uint32 {
	const fullDuplex, unknown = 1, math.MaxUint32
	settings := &portSettings{command: unix.ETHTOOL_GSET}
	request := struct {
		name     [unix.IFNAMSIZ]byte
		settings *portSettings
		_        [24]byte // the rest of an ifreq's union
	}{name: [unix.IFNAMSIZ]byte(interfaceName(name)), settings: settings}
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(r), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
	if speed := uint32(settings.speedHigh)<<16 | uint32(settings.speedLow); errno == 0 && settings.duplex == fullDuplex && speed != unknown {
		return speed
	}
	return 0
}
