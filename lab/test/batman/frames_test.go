//go:build ship

package batman

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// port is a packet socket on one interface.
type port struct {
	fd  int
	mac []byte
}

func (s *site) link(h *testbed.Host, name string) *netlink.LinkAttrs {
	s.t.Helper()
	link, err := h.Netlink.LinkByName(name)
	s.Must(err)
	return link.Attrs()
}

// openPort only sends.
func (s *site) openPort(h *testbed.Host, name string) port { return s.open(h, name, 0) }

func (s *site) openListener(h *testbed.Host, name string) port {
	p := s.open(h, name, unix.ETH_P_ALL<<8)
	s.Must(unix.SetsockoptInt(p.fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1))
	s.Must(unix.SetsockoptInt(p.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20))
	return p
}

func (s *site) open(h *testbed.Host, name string, protocol uint16) port {
	link := s.link(h, name)
	p := port{mac: link.HardwareAddr}
	s.Must(h.Do(func() (err error) {
		p.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	s.t.Cleanup(func() { _ = unix.Close(p.fd) })
	s.Must(unix.Bind(p.fd, &unix.SockaddrLinklayer{Protocol: protocol, Ifindex: link.Index}))
	return p
}

func (s *site) send(p port, frame []byte) {
	_, err := unix.Write(p.fd, frame)
	s.Must(err)
}

// receive returns no positive size if nothing waits.
func (p port) receive(frame []byte) int {
	size, _ := unix.Read(p.fd, frame)
	return size
}

var everybody = []byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

func be16(value int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(value)) }

func checksum(data []byte) []byte {
	sum := 0
	for word := range slices.Chunk(data, 2) {
		sum += int(binary.BigEndian.Uint16(word))
	}
	return be16(^(sum % 0xffff) & 0xffff)
}

// layer2Update is what an access point sends in the name of a station that has just joined it.
func layer2Update(mac []byte) []byte {
	return slices.Concat(everybody, mac, []byte{0, 6, 0, 1, 0xaf, 0x81, 1, 47: 0})
}

func arpRequest(mac []byte, from, target netip.Addr) []byte {
	return slices.Concat(everybody, mac, []byte{8, 6, 0, 1, 8, 0, 6, 4, 0, 1}, mac, from.AsSlice(), make([]byte, 6), target.AsSlice())
}

func solicitation(mac []byte, from, target netip.Addr) []byte {
	group := append([]byte{0xff, 2, 11: 1, 0xff}, target.AsSlice()[13:]...)
	message := slices.Concat([]byte{135, 7: 0}, target.AsSlice(), []byte{1, 1}, mac)
	copy(message[2:], checksum(slices.Concat(from.AsSlice(), group, be16(len(message)), be16(unix.IPPROTO_ICMPV6), message)))
	return slices.Concat([]byte{0x33, 0x33}, group[12:], mac, []byte{0x86, 0xdd, 0x60, 0, 0, 0}, be16(len(message)), []byte{unix.IPPROTO_ICMPV6, 255}, from.AsSlice(), group, message)
}

func udp4(toMAC, mac, from, to []byte, fromPort, toPort int, payload []byte) []byte {
	header := slices.Concat([]byte{0x45, 0}, be16(28+len(payload)), []byte{4: 255, unix.IPPROTO_UDP, 0, 0}, from, to)
	copy(header[10:], checksum(header))
	return slices.Concat(toMAC, mac, []byte{8, 0}, header, be16(fromPort), be16(toPort), be16(8+len(payload)), be16(0), payload)
}

func dhcpDiscover(mac, id []byte) []byte {
	message := []byte{1, 1, 6, 236: 99, 130, 83, 99, 53, 1, 1, 255, 299: 0}
	copy(message[4:], id)
	copy(message[28:], mac)
	return udp4(everybody, mac, make([]byte, 4), everybody[:4], 68, 67, message)
}

func mdns(mac []byte, from netip.Addr) []byte {
	return udp4([]byte{1, 0, 0x5e, 0, 0, 0xfb}, mac, from.AsSlice(), []byte{224, 0, 0, 251}, 5353, 5353, make([]byte, 300))
}
