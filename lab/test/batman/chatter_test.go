//go:build ship

package batman

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/lab/internal/testbed"
)

const (
	phonesEach = 20
	// Each phone does a job once in each round, which ends with a second for the last answers. The first is not counted, as it fills the caches.
	roundTime, rounds = 10 * time.Second, 2
	idleSpan          = 30 * time.Second
)

// phone is an interface of its own in the namespace of a router's client. The kernel answers for it, and reports its groups.
type phone struct {
	port
	router     int
	ipv4, ipv6 netip.Addr
}

func (s *site) addPhones() (phones []phone, listeners []port) {
	for r, n := range s.Nodes {
		h := n.Edge()
		s.Must(h.Sysctl("net/ipv4/conf/all/arp_ignore", "1"))
		s.Must(h.Sysctl("net/ipv6/conf/default/disable_ipv6", "0"))
		listeners = append(listeners, s.openListener(h, testbed.ClientPort))
		for i := range phonesEach {
			p := phone{router: r, ipv4: netip.AddrFrom4([4]byte{10, 64, byte(10 + r), byte(1 + i)}), ipv6: netip.AddrFrom16([16]byte{0xfd, 0x64, 13: 7, byte(r), byte(i)})}
			name := fmt.Sprint("phone", i)
			s.Must(h.Netlink.LinkAdd(&netlink.Macvlan{Mode: netlink.MACVLAN_MODE_PRIVATE, LinkAttrs: netlink.LinkAttrs{
				Name: name, ParentIndex: s.link(h, testbed.ClientPort).Index, HardwareAddr: []byte{2, 7, 0, 1, byte(r), byte(i)}, TxQLen: -1,
			}}))
			s.Must(h.SetLink(name, true))
			s.Must(h.AddAddress(name, netip.PrefixFrom(p.ipv4, testbed.Range.Bits())))
			s.Must(h.AddAddress(name, netip.PrefixFrom(p.ipv6, 64)))
			p.port = s.openPort(h, name)
			phones = append(phones, p)
		}
	}
	return phones, listeners
}

// airCounter counts the frames that the radios send, by the group bit of their destination.
type airCounter struct {
	s     *site
	table *nftables.Table
	chain *nftables.Chain
}

func (s *site) countAir() airCounter {
	table := &nftables.Table{Family: nftables.TableFamilyNetdev, Name: "count"}
	chain := &nftables.Chain{Table: table, Name: "out", Device: testbed.RadioName, Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookEgress, Priority: nftables.ChainPriorityFilter}
	for _, n := range s.Nodes {
		nft := &nftables.Conn{NetNS: int(n.Handle())}
		nft.AddTable(table)
		nft.AddChain(chain)
		for bit := range byte(2) {
			nft.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{
				&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseLLHeader, Len: 1},
				&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 1, Mask: []byte{1}, Xor: []byte{0}},
				&expr.Cmp{Register: 1, Data: []byte{bit}}, &expr.Counter{},
			}})
		}
		s.Must(nft.Flush())
	}
	return airCounter{s, table, chain}
}

// read returns the unicast frames, the others, and the bytes of both.
func (a airCounter) read() (totals [3]float64) {
	for _, n := range a.s.Nodes {
		rules, err := (&nftables.Conn{NetNS: int(n.Handle())}).GetRules(a.table, a.chain)
		a.s.Must(err)
		for bit, rule := range rules {
			counter := rule.Exprs[len(rule.Exprs)-1].(*expr.Counter)
			totals[bit] += float64(counter.Packets)
			totals[2] += float64(counter.Bytes)
		}
	}
	return totals
}

func (a airCounter) during(do func()) string {
	began, before := time.Now(), a.read()
	do()
	after, span := a.read(), time.Since(began).Seconds()
	return fmt.Sprintf("%.0f unicast and %.0f broadcast frames a second, %.1f kB/s", (after[0]-before[0])/span, (after[1]-before[1])/span, (after[2]-before[2])/span/1000)
}

// request is a phone's frame, and what picks out an answer to it. One that wants none has nil.
type request struct {
	frame    []byte
	answered func(frame []byte) bool
}

// measureChatter counts all that the radios send, the protocol's own frames too, while the phones do one job after another.
func (s *site) measureChatter() {
	phones, listeners := s.addPhones()
	random := rand.New(rand.NewPCG(1, 0))
	peer := func(p phone) phone {
		for {
			if other := phones[random.IntN(len(phones))]; other.router != p.router {
				return other
			}
		}
	}
	resolve := func(p phone, address netip.Addr) request {
		return request{arpRequest(p.mac, p.ipv4, address), func(f []byte) bool {
			return has(f, 12, 8, 6) && has(f, 20, 0, 2) && has(f, 28, address.AsSlice()...)
		}}
	}
	jobs := []struct {
		name string
		ask  func(phone) request
	}{
		{"DHCP", func(p phone) request {
			id := binary.BigEndian.AppendUint32(nil, random.Uint32())
			return request{dhcpDiscover(p.mac, id), func(f []byte) bool { return has(f, 36, 0, 68) && has(f, 46, id...) }}
		}},
		{"ARP for the gateway", func(p phone) request { return resolve(p, s.contender.router(s, s.Gateways()[p.router*2/len(s.Nodes)])) }},
		{"ARP for another phone", func(p phone) request { return resolve(p, peer(p).ipv4) }},
		{"ND for another phone", func(p phone) request {
			target := peer(p).ipv6
			return request{solicitation(p.mac, p.ipv6, target), func(f []byte) bool { return has(f, 54, 136) && has(f, 62, target.AsSlice()...) }}
		}},
		{"mDNS", func(p phone) request { return request{frame: mdns(p.mac, p.ipv4)} }},
	}

	// round has each phone ask once, and counts those that are answered.
	pending := make([]request, len(phones))
	round := func(ask func(phone) request) (answered int) {
		began, frame := time.Now(), make([]byte, 2000)
		for turn := range len(phones) {
			i := turn%len(s.Nodes)*phonesEach + turn/len(s.Nodes)
			pending[i] = ask(phones[i])
			s.send(phones[i].port, pending[i].frame)
			time.Sleep(time.Until(began.Add((roundTime - time.Second) * time.Duration(turn+1) / time.Duration(len(phones)))))
		}
		time.Sleep(time.Second)
		for r, listener := range listeners {
			for size := listener.receive(frame); size > 0; size = listener.receive(frame) {
				for i := r * phonesEach; i < (r+1)*phonesEach; i++ {
					if asked := &pending[i]; asked.answered != nil && (frame[0]&1 == 1 || has(frame, 0, phones[i].mac...)) && asked.answered(frame[:size]) {
						asked.answered = nil
						answered++
					}
				}
			}
		}
		return answered
	}

	air := s.countAir()
	round(jobs[1].ask) // so that every phone is known
	time.Sleep(15 * time.Second)
	s.t.Log("figure: idle:", air.during(func() { time.Sleep(idleSpan) }))
	for _, job := range jobs {
		round(job.ask)
		answered := 0
		rates := air.during(func() {
			for range rounds {
				answered += round(job.ask)
			}
		})
		s.t.Logf("figure: %s: %s; %d of %d answered", job.name, rates, answered, rounds*len(phones))
	}
}

func has(frame []byte, offset int, want ...byte) bool {
	return len(frame) > offset && bytes.HasPrefix(frame[offset:], want)
}
