//go:build linux

package testbed

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/sandbox"
)

// medium is the air. Every radio is a veth whose other end, its port, is here.
// An nftables chain on each port copies a frame to the ports of the neighbours
// that hear it. A frame thus costs as much as its sender has neighbours, where
// a bridge would offer each hello to every router in the mesh.
type medium struct {
	Host
	nft   *nftables.Conn
	table *nftables.Table
	// channel, unless nil, carries the frames in place of the chains.
	channel *Channel
}

func newMedium() (_ *medium, err error) {
	m := new(medium)
	if m.Namespace, err = sandbox.NewNamespace(); err != nil {
		return nil, err
	}
	if err := m.Sysctl("net/ipv6/conf/default/disable_ipv6", "1"); err != nil {
		m.halt()
		return nil, fmt.Errorf("the kernel must have IPv6: %w", err)
	}
	if m.nft, err = nftables.New(nftables.AsLasting(), nftables.WithNetNSFd(int(m.Handle()))); err != nil {
		m.halt()
		return nil, lacksNftables(err)
	}
	m.table = m.nft.AddTable(&nftables.Table{Family: nftables.TableFamilyNetdev, Name: "air"})
	return m, nil
}

func lacksNftables(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the kernel must have nf_tables, nft_dup_netdev, nft_numgen and nft_masq: %w", err)
}

func (m *medium) close() {
	if m.channel != nil {
		m.channel.close()
	}
	_ = m.nft.CloseLasting() // the namespace goes anyway
	m.halt()
}

func portName(n *Node) string { return "port" + strconv.Itoa(n.index) }

func (m *medium) chain(n *Node) *nftables.Chain {
	return &nftables.Chain{
		Table: m.table, Name: portName(n), Device: portName(n), Type: nftables.ChainTypeFilter,
		Hooknum: nftables.ChainHookIngress, Priority: nftables.ChainPriorityFilter, Policy: new(nftables.ChainPolicyDrop),
	}
}

// attach lets a node's new radio send and be heard.
func (m *medium) attach(n *Node) error {
	port, err := m.link(portName(n))
	if err != nil {
		return err
	}
	n.port = port.Attrs().Index
	m.nft.AddChain(m.chain(n))
	if err := m.tune(n); err != nil {
		return err
	}
	return m.tuneNeighbours(n)
}

func (m *medium) detach(n *Node) error {
	n.port = 0
	m.nft.FlushChain(m.chain(n))
	m.nft.DelChain(m.chain(n))
	if err := m.nft.Flush(); err != nil {
		return err
	}
	return m.tuneNeighbours(n)
}

func (m *medium) tuneNeighbours(n *Node) error {
	for _, link := range n.links {
		if err := m.tune(link.other(n)); err != nil {
			return err
		}
	}
	return nil
}

// rulesPerBatch keeps the kernel's answers within a socket buffer that an ordinary user cannot raise.
const rulesPerBatch = 64

// tune rewrites who hears a sender. Up to rulesPerBatch rules change at one instant.
func (m *medium) tune(sender *Node) error {
	if sender.port == 0 {
		return nil
	}
	if m.channel != nil {
		m.channel.tune(sender)
		return lacksNftables(m.nft.Flush())
	}
	chain := m.chain(sender)
	m.nft.FlushChain(chain)
	for i, rule := range deliveries(sender) {
		if i > 0 && i%rulesPerBatch == 0 {
			if err := m.nft.Flush(); err != nil {
				return lacksNftables(err)
			}
		}
		m.nft.AddRule(&nftables.Rule{Table: m.table, Chain: chain, Exprs: rule})
	}
	return lacksNftables(m.nft.Flush())
}

func deliveries(sender *Node) (rules [][]expr.Any) {
	for _, link := range sender.links {
		receiver, q := link.other(sender), link.now
		if receiver.port == 0 {
			continue
		}
		unicast := addressedTo(receiver.mac)
		if receiver.overhears {
			unicast = groupBit(0)
		}
		deliver := slices.Concat(noLongerThan(q.MaxPacket), copyTo(receiver.port))
		if q.Multicast > 0 {
			rules = append(rules, slices.Concat(groupBit(1), withChance(q.Multicast), deliver))
		}
		if q.Unicast > 0 {
			rules = append(rules, slices.Concat(unicast, withChance(q.Unicast), deliver))
		}
	}
	return rules
}

const register = 1

func addressedTo(mac []byte) []expr.Any {
	return []expr.Any{
		&expr.Payload{DestRegister: register, Base: expr.PayloadBaseLLHeader, Len: uint32(len(mac))},
		&expr.Cmp{Register: register, Op: expr.CmpOpEq, Data: mac},
	}
}

func groupBit(value byte) []expr.Any {
	return []expr.Any{
		&expr.Payload{DestRegister: register, Base: expr.PayloadBaseLLHeader, Len: 1},
		&expr.Bitwise{SourceRegister: register, DestRegister: register, Len: 1, Mask: []byte{1}, Xor: []byte{0}},
		&expr.Cmp{Register: register, Op: expr.CmpOpEq, Data: []byte{value}},
	}
}

func withChance(p float64) []expr.Any {
	if p >= 1 {
		return nil
	}
	const scale = 1 << 24
	return below(&expr.Numgen{Register: register, Type: unix.NFT_NG_RANDOM, Modulus: scale}, uint32(math.Round(p*scale)))
}

func noLongerThan(size int) []expr.Any {
	if size == 0 {
		return nil
	}
	return below(&expr.Meta{Register: register, Key: expr.MetaKeyLEN}, uint32(size)+1)
}

// below matches if load gives a number under the limit. nftables compares bytes, hence the swap.
func below(load expr.Any, limit uint32) []expr.Any {
	return []expr.Any{
		load,
		&expr.Byteorder{SourceRegister: register, DestRegister: register, Op: expr.ByteorderHton, Len: 4, Size: 4},
		&expr.Cmp{Register: register, Op: expr.CmpOpLt, Data: binary.BigEndian.AppendUint32(nil, limit)},
	}
}

func copyTo(port int) []expr.Any {
	return []expr.Any{
		&expr.Immediate{Register: register, Data: binary.NativeEndian.AppendUint32(nil, uint32(port))},
		&expr.Dup{RegDev: register, IsRegDevSet: true},
	}
}
