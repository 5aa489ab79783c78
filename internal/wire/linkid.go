package wire

import (
	"fmt"
	"hash/crc32"
)

// InterfaceTag tells one of a router's interfaces from its others. It comes from the name, as
// the ports of a switch may share one MAC, and a radio may have another after each boot.
type InterfaceTag uint32

// TagInterface never returns zero. Its tags take three bytes on the wire.
func TagInterface(name string) InterfaceTag {
	return InterfaceTag(max(1, crc32.ChecksumIEEE([]byte(name))&(1<<21-1)))
}

// LinkEnd is one interface of one router.
type LinkEnd struct {
	Node      NodeID
	Interface InterfaceTag
}

// LinkID tells apart the links between two routers. It outlasts restarts of both. Zero is none.
type LinkID uint32

// IdentifyLink gives the same id whichever end comes first.
func IdentifyLink(a, b LinkEnd) LinkID {
	hash := func(end LinkEnd) uint64 { return Mix(Mix(uint64(end.Node)) + uint64(end.Interface)) }
	return LinkID(max(1, uint32(hash(a)+hash(b))))
}

func (id LinkID) String() string { return fmt.Sprintf("%08x", uint32(id)) }
