package driver

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The kernel never fragments VXLAN over IPv6, so on a link with no room for a
// full frame and its tunnel the clients must be made to send less.
const (
	// narrowProtocol marks the routes that tell a tunnel of its link's size. Given
	// one, it answers a packet that is too large with an ICMP error, as a router would.
	narrowProtocol = protocol + 1
	// leastMTU is what every link with IPv6 carries. A link that hides its size may carry no more.
	leastMTU      = 1280
	tcpOverhead   = 40 + 20
	tcpOptionSize = 2
	tcpFlagsAt    = 13
	tcpSYN        = 2
)

// clamp limits the segments of the TCP connections that start across a port.
type clamp struct {
	port string
	mss  uint16
}

func clampsFor(b Bridge, links linkList) (clamps []clamp) {
	for _, t := range b.Tunnels {
		room := leastMTU
		if carrier := links.indexed(t.Interface); carrier != nil && !slices.Contains(b.Narrow, t.Name) {
			room = carrier.mtu
		}
		if room < clientMTU+tunnelOverhead {
			clamps = append(clamps, clamp{t.Name, uint16(room - tunnelOverhead - tcpOverhead)})
		}
	}
	return clamps
}

// requests clamp both ways, so one end of a link is enough.
func (c clamp) requests(t nftTable) []*nl.NetlinkRequest {
	one := func(chain string, port int32) *nl.NetlinkRequest {
		return t.rule(chain, loadMeta(port), equal(interfaceName(c.port)), loadMeta(unix.NFT_META_L4PROTO), equal([]byte{unix.IPPROTO_TCP}),
			loadPayload(unix.NFT_PAYLOAD_TRANSPORT_HEADER, tcpFlagsAt, 1), maskByte(tcpSYN), equal([]byte{tcpSYN}),
			loadValue(binary.BigEndian.AppendUint16(nil, c.mss)), storeSegmentSize())
	}
	return []*nl.NetlinkRequest{one(chainIn, unix.NFT_META_IIFNAME), one(chainOut, unix.NFT_META_OIFNAME)}
}

// applyNarrowRoutes gives the far end of each narrow tunnel a route with Ethernet's MTU.
func (d *Driver) applyNarrowRoutes(b Bridge) error {
	if len(b.Narrow) == 0 && d.noNarrowRoutes {
		return nil
	}
	stale, err := dump(func() (found []neighbour, _ error) {
		err := d.eachRoute(func(m routeMessage) {
			if far := addrOf(m.attribute(unix.RTA_DST)); m.header().Protocol == narrowProtocol && far.Is6() && far.IsLinkLocalUnicast() {
				found = append(found, neighbour{int(m.number(unix.RTA_OIF)), far})
			}
		})
		return found, err
	})
	for _, t := range b.Tunnels {
		if !slices.Contains(b.Narrow, t.Name) {
			continue
		}
		far := neighbour{t.Interface, t.Remote}
		if i := slices.Index(stale, far); i >= 0 {
			stale = slices.Delete(stale, i, i+1)
			continue
		}
		err = errors.Join(err, d.narrowRoute(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_APPEND, far))
	}
	for _, far := range stale {
		err = errors.Join(err, ignoring(d.narrowRoute(unix.RTM_DELROUTE, 0, far), unix.ESRCH))
	}
	if d.noNarrowRoutes = len(b.Narrow) == 0 && err == nil; err != nil {
		return fmt.Errorf("set the MTU of a narrow link: %w", err)
	}
	return nil
}

func (d *Driver) narrowRoute(kind, flags int, far neighbour) error {
	header := &nl.RtMsg{RtMsg: unix.RtMsg{
		Family: unix.AF_INET6, Dst_len: uint8(far.address.BitLen()), Table: unix.RT_TABLE_MAIN, Protocol: narrowProtocol, Type: unix.RTN_UNICAST,
	}}
	_, err := d.links.do(newRequest(kind, flags, header, []*nl.RtAttr{
		octets(unix.RTA_DST, far.address.AsSlice()...), number(unix.RTA_OIF, far.index), nested(unix.RTA_METRICS, number(unix.RTAX_MTU, clientMTU)),
	}))
	return err
}
