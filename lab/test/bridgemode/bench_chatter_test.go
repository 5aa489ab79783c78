//go:build linux

package bridgemode

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// crowd is phones that are played by a socket on each router's client. The first is the gateway.
// Each has an address of IPv4 and two of IPv6, and answers for them as a real one does.
type crowd struct {
	ports  []frames
	size   int
	random *rand.Rand
	// asked and answered count the phones' requests.
	asked, answered int
}

func phoneMAC(phone int) []byte { return []byte{2, 7, 0, 0, byte(phone >> 8), byte(phone)} }

// phoneAddress ends in the phone's number.
func phoneAddress(phone, which int) netip.Addr {
	start := [][]byte{{10, 9}, {0xfe, 0x80, 13: 7}, {0xfd, 9, 13: 7}}[which]
	address, _ := netip.AddrFromSlice(append(start, phoneMAC(phone + 1)[4:]...))
	return address
}

func discovery(kind, flags byte, from, to, target netip.Addr, mac []byte) []byte {
	addresses := append(from.AsSlice(), to.AsSlice()...)
	message := slices.Concat([]byte{kind, 4: flags, 7: 0}, target.AsSlice(), []byte{kind - 134, 1}, mac)
	binary.BigEndian.PutUint16(message[2:], internetChecksum(slices.Concat(addresses, []byte{0, 32, 0, unix.IPPROTO_ICMPV6}, message)))
	return slices.Concat([]byte{0x86, 0xdd, 0x60, 0, 0, 0, 0, 32, unix.IPPROTO_ICMPV6, 255}, addresses, message)
}

func (c *crowd) send(phone int, to, body []byte) {
	frames{c.ports[phone%len(c.ports)].fd, phoneMAC(phone)}.send(to, body)
}

func (c *crowd) ask(phone, peer, which int) {
	from, target := phoneAddress(phone, which), phoneAddress(peer, which)
	if c.asked++; target.Is4() {
		c.send(phone, everybody, arpRequest(phoneMAC(phone), from, target))
		return
	}
	group := [16]byte(append([]byte{0xff, 2, 11: 1, 0xff}, target.AsSlice()[13:]...))
	c.send(phone, append([]byte{0x33, 0x33}, group[12:]...), discovery(135, 0, from, netip.AddrFrom16(group), target, phoneMAC(phone)))
}

// listen has the phones on a port take a frame.
func (c *crowd) listen(port int, frame []byte) {
	var sender, target []byte
	arp := len(frame) >= 42 && frame[13] == 6
	discovers := len(frame) >= 78 && frame[12] == 0x86 && frame[20] == unix.IPPROTO_ICMPV6
	switch {
	case arp && frame[21] == 1:
		sender, target = frame[28:32], frame[38:42]
	case discovers && frame[54] == 135:
		sender, target = frame[22:38], frame[62:78]
	case (arp || discovers && frame[54] == 136) && bytes.HasPrefix(frame, phoneMAC(0)[:2]):
		c.answered++
		return
	default:
		return
	}
	from, _ := netip.AddrFromSlice(sender)
	address, _ := netip.AddrFromSlice(target)
	phone := int(binary.BigEndian.Uint16(target[len(target)-2:])) - 1
	if phone < 0 || phone >= c.size || phone%len(c.ports) != port || from == address {
		return
	}
	if arp {
		c.send(phone, frame[6:12], slices.Concat([]byte{8, 6, 0, 1, 8, 0, 6, 4, 0, 2}, phoneMAC(phone), target, frame[22:32]))
	} else {
		c.send(phone, frame[6:12], discovery(136, 0x60, address, from, address, phoneMAC(phone)))
	}
}

// play has the phones take turns, each once in 10 s.
func (c *crowd) play(span time.Duration, turn func(phone int)) {
	gap := 10 * time.Second / time.Duration(c.size)
	for began, turns := time.Now(), 0; time.Since(began) < span; time.Sleep(gap) {
		for ; time.Duration(turns)*gap < time.Since(began); turns++ {
			turn(turns % c.size)
		}
		for port, socket := range c.ports {
			for _, frame := range socket.read() {
				c.listen(port, frame)
			}
		}
	}
}

// chatter asks for the gateway and for a phone on another router, and announces a service. One phone a second has just woken, and probes its address.
func (c *crowd) chatter(phone int) {
	if own := phoneAddress(phone, 0); c.random.IntN(c.size/10) == 0 {
		c.send(phone, everybody, arpRequest(phoneMAC(phone), netip.IPv4Unspecified(), own))
		c.send(phone, everybody, arpRequest(phoneMAC(phone), own, own))
	}
	for _, peer := range []int{0, c.random.IntN(c.size)} {
		if peer%len(c.ports) != phone%len(c.ports) {
			c.ask(phone, peer, c.random.IntN(3))
		}
	}
	c.send(phone, []byte{1, 0, 0x5e, 0, 0, 251}, udp4(phoneAddress(phone, 0), netip.AddrFrom4([4]byte{224, 0, 0, 251}), 5353, 5353, make([]byte, 300)))
}

// linkLoads are the frames and bytes that have crossed each router's tunnels, both ways.
func (s *segment) linkLoads() map[[2]string][2]uint64 {
	loads := map[[2]string][2]uint64{}
	for _, n := range s.Nodes {
		for _, t := range n.Tunnels() {
			loads[[2]string{n.Name, t.Name}] = [2]uint64{t.Statistics.RxPackets + t.Statistics.TxPackets, t.Statistics.RxBytes + t.Statistics.TxBytes}
		}
	}
	return loads
}

// BenchmarkChatter has 2,000 phones on 20 routers. It measures the busiest link of the tree with the agents at work,
// and then with all of them stopped, when the same tunnels flood as any bridge does.
func BenchmarkChatter(b *testing.B) {
	const span = 20 * time.Second
	for b.Loop() {
		s := newSegment(b, testbed.Config{Graph: largeMesh(b, 20), Agent: labtest.ShippedAgent.Path(b)})
		c := &crowd{size: 2000, random: rand.New(rand.NewPCG(1, 1))}
		for _, n := range s.Nodes {
			n.Flags = append(n.Flags, "--local-multicast", "--guard-clients")
			s.Must(n.Sysctl("net/ipv6/conf/"+testbed.BridgeName+"/disable_ipv6", "0"))
		}
		s.Start()
		for _, n := range s.Nodes {
			c.ports = append(c.ports, s.openFrames(n.Client, unix.ETH_P_ALL))
		}
		c.play(10*time.Second, func(phone int) {
			for which := range 3 {
				c.ask(phone, 0, which)
			}
		})
		c.play(2*span, c.chatter)
		measure := func(name string) (frames float64) {
			before := s.linkLoads()
			c.asked, c.answered = 0, 0
			c.play(span, c.chatter)
			var octets float64
			for link, after := range s.linkLoads() {
				frames, octets = max(frames, float64(after[0]-before[link][0])), max(octets, float64(after[1]-before[link][1]))
			}
			b.ReportMetric(frames/span.Seconds(), name+"-frames/s")
			b.ReportMetric(8*octets/span.Seconds()/1000, name+"-kbit/s")
			b.ReportMetric(100*float64(c.answered)/float64(c.asked), name+"-answered-%")
			return frames
		}
		var peaks []float64
		var private float64
		spent := -labtest.ProcessorTime(b, s.Nodes[1].Agent.PID())
		served := measure("served")
		spent += labtest.ProcessorTime(b, s.Nodes[1].Agent.PID())
		for _, n := range s.Nodes {
			peaks = append(peaks, labtest.MemoryMB(b, n.Agent.PID(), "VmHWM"))
			private = max(private, labtest.MemoryMB(b, n.Agent.PID(), "RssAnon"))
			n.Agent.Signal(syscall.SIGSTOP)
		}
		c.play(5*time.Second, c.chatter)
		b.ReportMetric(measure("flooded")/served, "flooded/served")
		slices.Sort(peaks)
		b.ReportMetric(peaks[len(peaks)/2], "median-peak-MB")
		b.ReportMetric(peaks[len(peaks)-1], "peak-MB")
		b.ReportMetric(private, "private-MB")
		b.ReportMetric(100*spent.Seconds()/span.Seconds(), "agent-%cpu")
		for _, n := range s.Nodes {
			n.Agent.Signal(syscall.SIGCONT)
		}
	}
}
