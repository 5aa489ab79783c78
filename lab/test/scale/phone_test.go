//go:build ship

package scale

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// phone speaks DHCP with a MAC of its own, from a client's port. A namespace for each would overflow the kernel's tables.
type phone struct {
	at                      *testbed.Client
	mac                     net.HardwareAddr
	address, server, router netip.Addr
}

const (
	discover, offer, request, ack, nak                    = 1, 2, 3, 5, 6
	optionRouter, optionAddress, optionKind, optionServer = 3, 50, 53, 54

	bootpAt, optionsAt = 14 + 20 + 8, 240
)

func newPhone(at *testbed.Client, number int) *phone {
	return &phone{at: at, mac: net.HardwareAddr{2, 0xf0, 0, 0, byte(number >> 8), byte(number)}}
}

func (p *phone) lease(ctx context.Context) error { return p.talk(ctx, nil) }

// rebindAndLease asks any server to extend the lease, which none may refuse, and then starts afresh.
func (p *phone) rebindAndLease(ctx context.Context) error {
	return p.talk(ctx, p.frame(p.address, request))
}

// talk takes the first offer, and starts again whenever an answer is late.
func (p *phone) talk(ctx context.Context, first []byte) error {
	socket, err := p.open()
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	send := func(frame []byte) { _, _ = unix.Write(socket, frame) } // as if it were lost
	if first != nil {
		send(first)
	}
	var offered bool
	for buffer, lateAt := make([]byte, 1500), time.Now(); ctx.Err() == nil; {
		if time.Now().After(lateAt) {
			offered, lateAt = false, time.Now().Add(2*time.Second)
			send(p.frame(netip.IPv4Unspecified(), discover))
		}
		size, _ := unix.Read(socket, buffer)
		if size < bootpAt+optionsAt || buffer[bootpAt] != 2 || !bytes.Equal(buffer[bootpAt+28:][:6], p.mac) {
			continue
		}
		reply := buffer[bootpAt:size]
		address, server := netip.AddrFrom4([4]byte(reply[16:])), option(reply, optionServer)
		switch kind := option(reply, optionKind); {
		case slices.Equal(kind, []byte{nak}) && reply[4] != 0:
			return errors.New("a server refused to extend the lease of " + p.mac.String())
		case slices.Equal(kind, []byte{nak}): // another phone took the offer first
			lateAt = time.Now()
		case slices.Equal(kind, []byte{offer}) && !offered:
			offered = true
			send(p.frame(netip.IPv4Unspecified(), request, slices.Concat([]byte{optionAddress, 4}, address.AsSlice(), []byte{optionServer, 4}, server)...))
		case slices.Equal(kind, []byte{ack}):
			p.address = address
			p.server, _ = netip.AddrFromSlice(server)
			p.router, _ = netip.AddrFromSlice(option(reply, optionRouter))
			return nil
		}
	}
	return ctx.Err()
}

func (p *phone) open() (socket int, err error) {
	link, err := p.at.Netlink.LinkByName(testbed.ClientPort)
	if err != nil {
		return 0, err
	}
	err = p.at.Do(func() (err error) {
		socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	})
	ipv4 := binary.NativeEndian.Uint16([]byte{8, 0})
	return socket, errors.Join(err, unix.Bind(socket, &unix.SockaddrLinklayer{Protocol: ipv4, Ifindex: link.Attrs().Index}),
		unix.SetsockoptTimeval(socket, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Usec: 100_000}))
}

// frame is a broadcast. It asks for the router's address, and its transaction's id begins as its source does.
func (p *phone) frame(from netip.Addr, kind byte, options ...byte) []byte {
	message := make([]byte, optionsAt, 300)
	copy(message, []byte{1, 1, 6, 0, from.As4()[0], 0, p.mac[4], p.mac[5]})
	copy(message[12:], from.AsSlice())
	copy(message[28:], p.mac)
	copy(message[236:], []byte{99, 130, 83, 99})
	message = append(append(append(message, optionKind, 1, kind, 55, 1, optionRouter), options...), 255)[:300]

	header := slices.Concat([]byte{0x45, 0, 328 >> 8, 328 & 255, 0, 0, 0, 0, 64, unix.IPPROTO_UDP, 0, 0}, from.AsSlice(), []byte{255, 255, 255, 255})
	var sum uint32
	for word := range slices.Chunk(header, 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
	}
	binary.BigEndian.PutUint16(header[10:], ^uint16(sum%0xffff))
	return slices.Concat(bytes.Repeat([]byte{255}, 6), []byte(p.mac), []byte{8, 0}, header, []byte{0, 68, 0, 67, 308 >> 8, 308 & 255, 0, 0}, message)
}

func option(message []byte, code byte) []byte {
	for rest := message[optionsAt:]; len(rest) > 2 && len(rest) >= 2+int(rest[1]); rest = rest[2+rest[1]:] {
		if rest[0] == code {
			return rest[2:][:rest[1]]
		}
	}
	return nil
}
