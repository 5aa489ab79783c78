package uplink

import (
	"net/netip"
	"time"
)

const (
	// handshakePatience is how long a user's SYN may go unanswered.
	handshakePatience = time.Second
	mostHandshakes    = 256

	portDNS, portHTTP, portHTTPS = 53, 80, 443
)

// segment is a user's SYN on its way out, or the reply to one.
type segment struct {
	handshake
	reply reply
}

type handshake struct {
	server netip.AddrPort
	port   uint16
}

// users follows their TCP handshakes. One that is accepted shows that the line works both ways, which no count of packets
// can. One that fails shows nothing, as the server may be dead, and is only a reason to probe.
type users struct {
	// begun holds the earliest that each open handshake can have left.
	begun map[handshake]time.Duration
	// failures counts those since the last success. The latest was to suspect.
	failures int
	failedAt time.Duration
	suspect  netip.Addr
}

// see takes a segment that passed after the given time. If that completes a handshake, it returns when the SYN left.
func (u *users) see(after time.Duration, s segment) (begun time.Duration, completed bool) {
	begun, open := u.begun[s.handshake]
	switch {
	case s.reply == noReply && !open && len(u.begun) < mostHandshakes:
		if u.begun == nil {
			u.begun = map[handshake]time.Duration{}
		}
		u.begun[s.handshake] = after
	case s.reply != noReply && open:
		delete(u.begun, s.handshake)
		if s.reply == accepted {
			u.failures = 0
			return begun, true
		}
	}
	return 0, false
}

func (u *users) expire(now time.Duration) {
	for h, begun := range u.begun {
		if now-begun > roundInterval+handshakePatience {
			delete(u.begun, h)
			u.failures, u.failedAt, u.suspect = u.failures+1, now, h.server.Addr()
		}
	}
}

// portalAnswers reports whether a provider that has cut a line off may still answer on a port, to show its own page.
func portalAnswers(port uint16) bool { return port == portHTTP || port == portDNS }
