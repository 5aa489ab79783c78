package driver

import (
	"encoding/binary"
	"hash/crc32"
	"net/netip"
	"unsafe"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A flowtable's fast path cannot follow an IPv4 route by an IPv6 next hop: it asks ARP for
// the final destination. So where there is a flowtable, each such neighbour gets an alias.
// That is an IPv4 address from reserved space, with a permanent entry. No packet bears it.
var aliasRange = netip.MustParsePrefix("240.0.0.0/5")

type neighbour struct {
	index   int
	address netip.Addr
}

func (n neighbour) String() string { return "neighbour " + n.address.String() }

func isAlias(address netip.Addr) bool { return aliasRange.Contains(address) }

func aliasOf(address netip.Addr) netip.Addr {
	raw := aliasRange.Addr().As4()
	binary.BigEndian.PutUint32(raw[:], binary.BigEndian.Uint32(raw[:])|crc32.ChecksumIEEE(address.AsSlice())>>aliasRange.Bits())
	return netip.AddrFrom4(raw)
}

func (d *Driver) hasFlowtable() (found bool) {
	_ = d.nft.socket.each(func([]byte) { found = true }, // a kernel that refuses has none
		newRequest(unix.NFNL_SUBSYS_NFTABLES<<8|unix.NFT_MSG_GETFLOWTABLE, unix.NLM_F_DUMP, &nl.Nfgenmsg{}, nil))
	return found
}

// nextHop returns the address by which the kernel is to know a route's next hop, and notes it in aliases.
func (d *Driver) nextHop(r Route, aliases map[neighbour]netip.Addr) netip.Addr {
	if !d.offloading || !r.Via.Is6() || !r.Destination.Addr().Is4() {
		return r.Via
	}
	hop := neighbour{r.Interface, r.Via}
	if !aliases[hop].IsValid() {
		aliases[hop] = r.Via // a link with no MAC addresses needs no alias
		if mac := d.links.neighbourMAC(hop); len(mac) == macSize {
			if alias := (neighbour{r.Interface, aliasOf(r.Via)}); d.setNeighbour(alias, unix.AF_INET, mac) == nil {
				aliases[hop], d.aliases[alias] = alias.address, struct{}{}
			}
		}
	}
	return aliases[hop]
}

// dropAliases deletes those that no route uses any more.
func (d *Driver) dropAliases(used map[neighbour]netip.Addr) {
	wanted := map[neighbour]bool{}
	for hop, alias := range used {
		wanted[neighbour{hop.index, alias}] = true
	}
	for alias := range d.aliases {
		if !wanted[alias] {
			_, _ = d.links.do(alias.request(unix.RTM_DELNEIGH, 0, unix.AF_INET)) // one that stays does no harm
			delete(d.aliases, alias)
		}
	}
}

// setNeighbour makes a permanent entry. In the bridge family, it says where a tunnel sends a MAC address.
func (d *Driver) setNeighbour(n neighbour, family uint8, mac []byte) error {
	_, err := d.links.do(n.request(unix.RTM_NEWNEIGH, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, family, octets(unix.NDA_LLADDR, mac...)))
	return err
}

// neighbourHeader is one that the library's package nl lacks.
type neighbourHeader unix.NdMsg

func (h *neighbourHeader) Len() int { return unix.SizeofNdMsg }

func (h *neighbourHeader) Serialize() []byte {
	return (*[unix.SizeofNdMsg]byte)(unsafe.Pointer(h))[:]
}

func (r requester) neighbourMAC(n neighbour) []byte {
	header := &neighbourHeader{Family: unix.AF_INET6, Ifindex: int32(n.index)}
	reply, _ := r.do(newRequest(unix.RTM_GETNEIGH, 0, header, []*nl.RtAttr{octets(unix.NDA_DST, n.address.AsSlice()...)}))
	return attribute(reply, header.Len(), unix.NDA_LLADDR)
}

func (n neighbour) request(kind, flags int, family uint8, attributes ...*nl.RtAttr) *nl.NetlinkRequest {
	header := &neighbourHeader{Family: family, Ifindex: int32(n.index), State: unix.NUD_PERMANENT}
	if family == unix.AF_BRIDGE {
		header.Flags = unix.NTF_SELF
	}
	return newRequest(kind, flags, header, append(attributes, octets(unix.NDA_DST, n.address.AsSlice()...)))
}
