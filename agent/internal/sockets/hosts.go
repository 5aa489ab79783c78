package sockets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// largestSighting holds a bulletin, and the options of any usual DHCP answer.
	largestSighting = 1280
	// A tap reads at most tapBurst frames in each tapPeriod. The kernel drops the rest of a flood, at no cost to the agent.
	tapBurst, tapPeriod = 100, 200 * time.Millisecond
)

// Tap says which frames of one interface to read.
type Tap struct {
	Index int
	Kind  TapKind
}

// TapKind is a choice of frames.
type TapKind uint8

const (
	// TapPort reads the ARP, neighbour discovery, DHCP answers, redirects, VRRP and bulletins that come by a port, even if the bridge drops them.
	TapPort TapKind = iota
	// TapGuardedPort adds frames with two tags.
	TapGuardedPort
	// TapBridge reads the same of a bridge, both what the router receives there and what it sends.
	TapBridge
	// TapBulletins reads a bridge's bulletins and rosters, which a flood of the others then cannot crowd out.
	TapBulletins
	// TapHeld reads the requests that a bridge holds back from its tunnels. The bridge limits their rate.
	TapHeld
)

// Tapped is a frame without its outer tag. Its data is only lent.
type Tapped struct {
	Tap
	Data []byte
	// Tag is the outer VLAN tag, after its EtherType, or zero.
	Tag      uint32
	Outgoing bool
}

// Taps read what hosts say of addresses and gateways.
type Taps struct {
	// Take is called on one goroutine for each tap.
	Take func(Tapped)
	open map[Tap]*packetSocket
}

// Follow keeps just these taps open.
func (t *Taps) Follow(taps []Tap) (problems []string) {
	old := t.open
	t.open = map[Tap]*packetSocket{}
	for _, tap := range taps {
		socket, known := old[tap]
		if delete(old, tap); !known {
			var err error
			if socket, err = tap.selection().open(); err != nil {
				if !errors.Is(err, unix.ENODEV) { // else it has just gone
					problems = append(problems, fmt.Sprintf("cannot watch the hosts on interface %d: %v", tap.Index, err))
				}
				continue
			}
			go t.read(tap, socket)
		}
		t.open[tap] = socket
	}
	for _, socket := range old {
		socket.close()
	}
	return problems
}

func (t *Taps) read(tap Tap, socket *packetSocket) {
	const statusAt, tagAt, tagTypeAt = 0, 16, 18 // in a struct tpacket_auxdata
	buffer, info := make([]byte, largestHeld), make([]byte, unix.CmsgSpace(20))
	auxiliary := info[unix.CmsgLen(0):]
	var since time.Time
	count := 0
	_ = socket.raw.Read(func(fd uintptr) (done bool) {
		for {
			size, _, _, from, err := unix.Recvmsg(int(fd), buffer, info, 0)
			link, ok := from.(*unix.SockaddrLinklayer)
			if errors.Is(err, unix.ENETDOWN) {
				continue
			} else if err != nil || !ok {
				return false
			}
			frame := Tapped{Tap: tap, Data: buffer[:size], Outgoing: link.Pkttype == unix.PACKET_OUTGOING}
			status := binary.NativeEndian.Uint32(auxiliary[statusAt:])
			if status&unix.TP_STATUS_VLAN_VALID != 0 {
				frame.Tag = uint32(binary.NativeEndian.Uint16(auxiliary[tagTypeAt:]))<<16 | uint32(binary.NativeEndian.Uint16(auxiliary[tagAt:]))
			}
			if tap.Kind == TapHeld && status&unix.TP_STATUS_CSUMNOTREADY != 0 {
				finishChecksum(frame.Data)
			}
			if !frame.Outgoing || tap.hearsRouter() {
				t.Take(frame)
			}
			if count++; count == tapBurst && tap.Kind != TapHeld {
				time.Sleep(tapPeriod - time.Since(since))
				since, count = time.Now(), 0
			}
		}
	})
}

func (tap Tap) hearsRouter() bool { return tap.Kind == TapBridge || tap.Kind == TapHeld }

const (
	loadByte, loadHalf, loadWord = unix.BPF_LD | unix.BPF_B, unix.BPF_LD | unix.BPF_H, unix.BPF_LD | unix.BPF_W
	is, atLeast, has             = unix.BPF_JMP | unix.BPF_JEQ, unix.BPF_JMP | unix.BPF_JGE, unix.BPF_JMP | unix.BPF_JSET
	abs, indexed                 = unix.BPF_ABS, unix.BPF_IND
)

func (tap Tap) selection() selection {
	sel := selection{kind: unix.SOCK_RAW, protocol: unix.ETH_P_ALL, index: tap.Index, tags: true, outgoing: tap.hearsRouter()}
	const ipv6, others, bulletin, ports, take, leave = 14, 27, 31, 34, 40, 41
	var tagged, sealed uint8 = leave, bulletin
	switch tap.Kind {
	case TapPort:
	case TapGuardedPort:
		tagged = take
	case TapBridge:
		sealed = leave
	case TapBulletins:
		sel.protocol = wire.EtherType
	case TapHeld:
		sel.filter = heldFilter()
		return sel
	}
	sel.filter = linked([]unix.SockFilter{
		{Code: loadHalf | abs, K: etherTypeAt},
		{Code: is, K: unix.ETH_P_IP, Jf: ipv6},
		{Code: loadByte | abs, K: 14 + 9},
		{Code: is, K: unix.IPPROTO_TCP, Jt: leave},
		{Code: loadHalf | abs, K: 14 + 6},
		{Code: has, K: 0x1fff, Jt: leave}, // a later fragment
		{Code: unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH, K: 14},
		{Code: loadByte | abs, K: 14 + 9},
		{Code: is, K: unix.IPPROTO_UDP, Jt: ports},
		{Code: is, K: 112, Jt: take}, // VRRP
		{Code: is, K: unix.IPPROTO_ICMP, Jf: leave},
		{Code: loadByte | indexed, K: 14},
		{Code: is, K: 5, Jt: take},
		{Code: is, K: 9, Jt: take, Jf: leave},

		ipv6: {Code: is, K: unix.ETH_P_IPV6, Jf: others},
		{Code: unix.BPF_LDX | unix.BPF_IMM, K: 40},
		{Code: loadByte | abs, K: 14 + 6},
		{Code: is, K: unix.IPPROTO_TCP, Jt: leave},
		{Code: is, K: unix.IPPROTO_UDP, Jt: ports},
		{Code: is, K: unix.IPPROTO_HOPOPTS, Jt: take},
		{Code: is, K: unix.IPPROTO_ROUTING, Jt: take},
		{Code: is, K: unix.IPPROTO_FRAGMENT, Jt: take},
		{Code: is, K: unix.IPPROTO_DSTOPTS, Jt: take},
		{Code: is, K: 112, Jt: take},
		{Code: is, K: unix.IPPROTO_ICMPV6, Jf: leave},
		{Code: loadByte | indexed, K: 14},
		{Code: atLeast, K: 134, Jt: take, Jf: leave},

		others: {Code: is, K: unix.ETH_P_ARP, Jt: take},
		{Code: is, K: unix.ETH_P_8021Q, Jt: tagged},
		{Code: is, K: unix.ETH_P_8021AD, Jt: tagged},
		{Code: is, K: wire.EtherType, Jt: sealed, Jf: leave},

		bulletin: {Code: loadByte | abs, K: 14 + 1},
		{Code: is, K: uint32(wire.RosterKind), Jt: take},
		{Code: is, K: uint32(wire.BulletinKind), Jt: take, Jf: leave},

		ports: {Code: loadHalf | indexed, K: 14},
		{Code: is, K: 67, Jt: take},
		{Code: is, K: 547, Jt: take},
		{Code: loadHalf | indexed, K: 14 + 2},
		{Code: is, K: 68, Jt: take},
		{Code: is, K: 546, Jt: take, Jf: leave},

		take:  {Code: unix.BPF_RET, K: largestSighting},
		leave: {Code: unix.BPF_RET},
	})
	if tap.Kind == TapBridge {
		sel.filter = append(skipRelayed(), sel.filter...)
	}
	return sel
}

// linked takes a program whose jumps give their targets' places, and makes those relative.
func linked(program []unix.SockFilter) []unix.SockFilter {
	for i := range program {
		for _, target := range []*uint8{&program[i].Jt, &program[i].Jf} {
			if *target != 0 {
				*target -= uint8(i + 1)
			}
		}
	}
	return program
}
