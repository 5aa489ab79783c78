package driver

import (
	"cmp"
	"math"
	"math/bits"
	"time"
)

const (
	unlimited Rate = 1e12
	// smallFloor carries a call.
	smallFloor Rate = 128_000
	// leastRate is for a class that should only borrow. HTB takes none lower.
	leastRate Rate = 8

	fullFrame = 1514
	// smallPacket is the length below which a packet goes first. It is a power of two, as u32 can only mask.
	smallPacket = 512
)

func (r Rate) bytesIn(span time.Duration) int {
	return int(min(uint64(r)/8*uint64(span/time.Microsecond)/1e6, 1<<30))
}

func (r Rate) timeFor(bytes int) time.Duration {
	return time.Duration(bytes) * 8 * time.Second / time.Duration(r)
}

// htbClass may send at its rate whatever others do. Up to its ceiling, it borrows a quantum of bytes in turn.
type htbClass struct {
	rate, ceiling Rate
	quantum       int
}

// burst is what a class may catch up on after a late timer. At low rates it is less than a packet.
func burst(r Rate) time.Duration {
	return 2*time.Millisecond + min(r.timeFor(fullFrame/2), time.Second)
}

// leafQueues are the sizes of a share's two queues.
type leafQueues struct {
	smallPackets int
	// A GSO packet of more than largest bytes is cut up.
	largest int
	// fifoBytes is for a kernel without fq_codel, and the rest for one with it.
	fifoBytes, memory int
	target            time.Duration
}

// shareSettings is a share as the kernel has it: a class with a leaf for small packets and one for large.
type shareSettings struct {
	whole, small, large htbClass
	queues              leafQueues
}

// queueRoom is what the queues of one flow must fit.
type queueRoom struct {
	// frame is the largest packet that cannot be cut up.
	frame int
	// memory is for all shares together.
	memory uint64
}

func orUnlimited(r Rate) Rate { return max(min(cmp.Or(r, unlimited), unlimited), leastRate) }

func (f Flow) rootClass() htbClass {
	return htbClass{orUnlimited(f.Total), orUnlimited(f.Total), fullFrame}
}

// settings has those of each share, in order. Three traits of HTB shape them:
//   - Its priorities hold across shares, so a flood of small packets would take all that is spare. They
//     go first instead by a rate of their own, and beyond it borrow a quarter as much as large ones.
//   - An inner class that both lends and borrows loses its turns, or never ends one. So only leaves have floors.
//   - It remembers a minute of excess, so the rates of a class's leaves must fit under its ceiling.
func (f Flow) settings(room queueRoom) []shareSettings {
	var sum, heaviest float64
	lightest := math.Inf(1)
	for _, share := range f.Shares {
		weight := cmp.Or(share.Weight, 1)
		sum, lightest, heaviest = sum+weight, min(lightest, weight), max(heaviest, weight)
	}
	// One very light share must not make every other's turn long.
	lightest = max(lightest, heaviest/32)
	total := orUnlimited(f.Total)
	// A turn must hold a packet, with its headers.
	turn := max(4*(smallPacket+64), largestPacket(total, room.frame))
	floorOfSmall := max(min(smallFloor, total/2), leastRate)
	memory := room.memory >> bits.Len(uint(len(f.Shares)-1))

	all := make([]shareSettings, len(f.Shares))
	for i, share := range f.Shares {
		weight, ceiling := cmp.Or(share.Weight, 1), orUnlimited(share.Ceiling)
		whole := max(ceiling, floorOfSmall)
		small, large := max(ceiling/8*7, floorOfSmall), leastRate
		if f.Total != 0 {
			// The last quarter is lent by weight too. It gives way to the floors of small packets, so that the total holds.
			floor := min(ceiling, Rate(float64(total)*0.75*weight/sum))
			small = max(floor/8, floorOfSmall)
			large = max(min(floor, whole-small), leastRate)
		}
		quantum := int(float64(turn) * max(1, weight/lightest))
		all[i] = shareSettings{
			whole:  htbClass{leastRate, whole, quantum},
			small:  htbClass{small, unlimited, quantum / 4},
			large:  htbClass{large, ceiling, quantum},
			queues: queuesFor(min(ceiling, total), room.frame, memory),
		}
	}
	return all
}

// largestPacket takes a millisecond. Cutting up more would cost the processor, and gain nothing.
func largestPacket(r Rate, frame int) int { return max(frame, min(r.bytesIn(time.Millisecond), 1<<17)) }

func queuesFor(r Rate, frame int, memory uint64) leafQueues {
	// Keeping only the top three bits spares the queues most changes of rate.
	r &^= 1<<max(0, bits.Len64(uint64(r))-3) - 1
	// The kernel's buffer for a packet takes about this, however little it holds.
	const buffer = 2048
	largest := min(largestPacket(r, frame), max(frame, int(min(memory/16, 1<<17))))
	// TCP needs a few packets in flight to mend a loss, and a round trip's worth to keep the share full as it backs off.
	least, most := 10*frame, int(min(memory, 64<<20))
	return leafQueues{
		smallPackets: max(24, min(r.bytesIn(20*time.Millisecond)/128, most/4/buffer)),
		largest:      largest,
		fifoBytes:    max(least, min(r.bytesIn(150*time.Millisecond), most/2)),
		memory:       max(24*max(buffer, frame), most/4*3),
		target:       max(5*time.Millisecond, min(r.timeFor(fullFrame*3/2), time.Second)),
	}
}
