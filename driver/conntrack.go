package driver

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The bits of a connection's status.
const (
	statusReplied        = 1 << 1
	statusSourceNAT      = 1 << 4
	statusDestinationNAT = 1 << 5
)

const (
	tcpTimeWait = 7
	tcpClose    = 8
	attrZone    = 18
)

// Connection is an entry of the kernel's connection tracking. From began it.
type Connection struct {
	From, To netip.Addr
	Mark     Mark
	// Transport means TCP or UDP.
	Transport bool
	// Closed means that a TCP connection has ended, and its entry only lingers.
	Replied, Closed           bool
	SourceNAT, DestinationNAT bool
}

// Connections is the kernel's table of them, for one goroutine.
type Connections struct {
	// Entries are deleted by a second socket while the first lists them, so that no list need be kept.
	socket, deleter requester
}

// OpenConnections works in the caller's network namespace.
func OpenConnections() (c Connections, err error) {
	if c.socket, err = openRequester(unix.NETLINK_NETFILTER); err != nil {
		return Connections{-1, -1}, err
	}
	if c.deleter, err = openRequester(unix.NETLINK_NETFILTER); err != nil {
		c.socket.close()
		return Connections{-1, -1}, err
	}
	return c, nil
}

// Close releases the table.
func (c Connections) Close() {
	c.socket.close()
	c.deleter.close()
}

// Answers asks only for the table's size, as to list even an empty one takes milliseconds.
func (c Connections) Answers() error {
	const getStatistics = 5
	_, err := c.socket.do(conntrackRequest(getStatistics, 0, unix.AF_UNSPEC, nil))
	return err
}

// Sweep shows each connection to stale, and has the kernel forget those that it accepts.
// The next packet of a forgotten flow begins a new one, with NAT and a mark chosen afresh.
func (c Connections) Sweep(stale func(Connection) bool) error {
	err := c.socket.each(func(body []byte) {
		if !stale(connectionOf(body)) {
			return
		}
		names := []*nl.RtAttr{octets(nl.CTA_TUPLE_ORIG|unix.NLA_F_NESTED, attribute(body, nl.SizeofNfgenmsg, nl.CTA_TUPLE_ORIG)...)}
		if zone := attribute(body, nl.SizeofNfgenmsg, attrZone); zone != nil {
			names = append(names, octets(attrZone, zone...))
		}
		_, _ = c.deleter.do(conntrackRequest(nl.IPCTNL_MSG_CT_DELETE, 0, body[0], names)) // it may have ended meanwhile
	}, conntrackRequest(nl.IPCTNL_MSG_CT_GET, unix.NLM_F_DUMP, unix.AF_UNSPEC, nil))
	if err != nil {
		return fmt.Errorf("list connections: %w", err)
	}
	return nil
}

func conntrackRequest(kind, flags int, family uint8, attributes []*nl.RtAttr) *nl.NetlinkRequest {
	return newRequest(unix.NFNL_SUBSYS_CTNETLINK<<8|kind, flags, &nl.Nfgenmsg{NfgenFamily: family}, attributes)
}

func connectionOf(body []byte) Connection {
	get := func(path ...uint16) []byte { return attribute(body, nl.SizeofNfgenmsg, path...) }
	word := func(kind uint16) uint32 {
		if raw := get(kind); len(raw) == 4 {
			return binary.BigEndian.Uint32(raw)
		}
		return 0
	}
	var from, to uint16 = nl.CTA_IP_V4_SRC, nl.CTA_IP_V4_DST
	if body[0] == unix.AF_INET6 {
		from, to = nl.CTA_IP_V6_SRC, nl.CTA_IP_V6_DST
	}
	status, state := word(nl.CTA_STATUS), get(nl.CTA_PROTOINFO, nl.CTA_PROTOINFO_TCP, nl.CTA_PROTOINFO_TCP_STATE)
	transport := get(nl.CTA_TUPLE_ORIG, nl.CTA_TUPLE_PROTO, nl.CTA_PROTO_NUM)
	return Connection{
		From: addrOf(get(nl.CTA_TUPLE_ORIG, nl.CTA_TUPLE_IP, from)), To: addrOf(get(nl.CTA_TUPLE_ORIG, nl.CTA_TUPLE_IP, to)),
		Mark:      markOf(word(nl.CTA_MARK)),
		Transport: len(transport) == 1 && (transport[0] == unix.IPPROTO_TCP || transport[0] == unix.IPPROTO_UDP),
		Replied:   status&statusReplied != 0, Closed: len(state) == 1 && (state[0] == tcpTimeWait || state[0] == tcpClose),
		SourceNAT: status&statusSourceNAT != 0, DestinationNAT: status&statusDestinationNAT != 0,
	}
}
