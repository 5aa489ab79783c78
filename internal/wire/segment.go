package wire

import (
	"fmt"
	"math"
	"strings"
)

const (
	// MaxSegments bounds the further segments of a mesh, beside the main one.
	MaxSegments = 16
	// MaxSegmentName is in bytes.
	MaxSegmentName = 32

	// A further segment's tunnels have network identifiers from FirstSegmentNetwork up to twice that. The main segment's lie above.
	FirstSegmentNetwork = 1 << 22
)

// CheckSegmentName reports why a name cannot be a segment's.
func CheckSegmentName(name string) error {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	if name == "" || len(name) > MaxSegmentName || strings.Trim(name, allowed) != "" {
		return fmt.Errorf("%q cannot name a segment: use 1 to %d letters, digits, dots, hyphens and underscores", name, MaxSegmentName)
	}
	return nil
}

// SegmentTunnel is the VXLAN network identifier that a segment has on one link.
type SegmentTunnel struct {
	Name    string
	Network uint32
}

// SegmentRequest tells a parent of all the segments in the child's subtree. It lasts as long as the backbone's lease.
type SegmentRequest struct {
	// Sequence counts the requests of one Lease.
	Lease, Sequence uint32
	Tunnels         []SegmentTunnel
}

// SegmentReply grants a [SegmentRequest], but for the identifiers that other tunnels of the parent's have Taken.
type SegmentReply struct {
	Lease, Sequence uint32
	Taken           []uint32
}

func (w *writer) segmentName(name string) {
	w.byte(byte(len(name)))
	*w = append(*w, name...)
}

func (r *reader) segmentName() string {
	name := string(r.take(int(r.byte())))
	r.bad = r.bad || CheckSegmentName(name) != nil
	return name
}

func (r *reader) segmentNetwork() uint32 {
	network := uint32(r.number(2*FirstSegmentNetwork - 1))
	r.bad = r.bad || network < FirstSegmentNetwork
	return network
}

func (w *writer) segmentRequest(request *SegmentRequest) {
	w.number(uint64(request.Lease))
	w.number(uint64(request.Sequence))
	w.number(uint64(len(request.Tunnels)))
	for _, t := range request.Tunnels {
		w.segmentName(t.Name)
		w.number(uint64(t.Network))
	}
}

func (r *reader) segmentRequest() *SegmentRequest {
	request := &SegmentRequest{Lease: uint32(r.number(math.MaxUint32)), Sequence: uint32(r.number(math.MaxUint32))}
	for range r.number(MaxSegments) {
		t := SegmentTunnel{r.segmentName(), r.segmentNetwork()}
		for _, other := range request.Tunnels {
			r.bad = r.bad || other.Name == t.Name || other.Network == t.Network
		}
		request.Tunnels = append(request.Tunnels, t)
	}
	return request
}

func (w *writer) segmentReply(reply *SegmentReply) {
	w.number(uint64(reply.Lease))
	w.number(uint64(reply.Sequence))
	w.number(uint64(len(reply.Taken)))
	for _, network := range reply.Taken {
		w.number(uint64(network))
	}
}

func (r *reader) segmentReply() *SegmentReply {
	reply := &SegmentReply{Lease: uint32(r.number(math.MaxUint32)), Sequence: uint32(r.number(math.MaxUint32))}
	for range r.number(MaxSegments) {
		reply.Taken = append(reply.Taken, r.segmentNetwork())
	}
	return reply
}
