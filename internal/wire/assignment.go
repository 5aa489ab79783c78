package wire

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/internal/wire/cbor"
)

const (
	// MaxLANs limits a router's, those for guests included.
	MaxLANs = 8
	// MaxGuestNetworks is as many as fit one message.
	MaxGuestNetworks = 3000
	// lastDate leaves room to count on from any that is accepted.
	lastDate Date = 1 << 62

	assignmentPrefix = "copseassignment1-"
)

// Date orders the controller's decisions. It is in microseconds since 1970, or else just after the latest that is known.
type Date int64

// Assignment is what a router has been given. It keeps that on flash and reports it, so a store that lacks it learns it again.
type Assignment struct {
	Naming Naming `cbor:"1,keyasint,omitzero"`
	LANs   []LAN  `cbor:"2,keyasint,omitempty"`
	// Revised dates the LANs. Of two copies, the later holds.
	Revised Date `cbor:"3,keyasint,omitempty"`
}

// Naming is a name in place of a router's own. The zero value is none.
type Naming struct {
	Name string `cbor:"1,keyasint,omitempty"`
	// Repeated is the router's own name, if it was set aside because another had it. It is empty if the operator chose the name.
	Repeated string `cbor:"2,keyasint,omitempty"`
	// At dates it. Of two copies, the later holds.
	At Date `cbor:"3,keyasint,omitempty"`
}

// LAN is an interface with clients, and its networks.
type LAN struct {
	Interface string    `cbor:"1,keyasint"`
	Guest     bool      `cbor:"2,keyasint,omitempty"`
	Networks  []Network `cbor:"3,keyasint,omitempty"`
}

// Network is a /24 or a /64. Should two routers hold one, it stays with the earlier Since.
type Network struct {
	Prefix netip.Prefix `cbor:"1,keyasint"`
	Since  Date         `cbor:"2,keyasint,omitempty"`
}

// GuestNetworks are those of the whole mesh, in order.
type GuestNetworks []netip.Prefix

// NetworkBits is the length of a [Network] in an address's family.
func NetworkBits(address netip.Addr) int {
	if address.Is4() {
		return 24
	}
	return 64
}

// RouterAddress is the router's own on a [Network]: the first, with the network's length.
func RouterAddress(network netip.Prefix) netip.Prefix {
	return netip.PrefixFrom(network.Masked().Addr().Next(), network.Bits())
}

// Of returns what a router with that name of its own is called. A name that only told it from its namesakes lapses
// when its owner gives it another, but not when the platform has made it the host's name.
func (n Naming) Of(own string) string {
	if n.Repeated != "" && own != n.Repeated && own != Hostname(n.Name) {
		return own
	}
	return cmp.Or(n.Name, own)
}

// Hostname makes one label for the DNS of a name.
func Hostname(name string) string {
	const longest = 63
	label := strings.Join(strings.FieldsFunc(name, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9')
	}), "-")
	return cmp.Or(strings.TrimRight(label[:min(len(label), longest)], "-"), "router")
}

// Equal reports whether nothing differs.
func (a Assignment) Equal(b Assignment) bool {
	return a.Naming == b.Naming && a.Revised == b.Revised && SameLANs(a.LANs, b.LANs)
}

// SameLANs compares their networks too.
func SameLANs(a, b []LAN) bool {
	return slices.EqualFunc(a, b, func(x, y LAN) bool {
		return x.Interface == y.Interface && x.Guest == y.Guest && slices.Equal(x.Networks, y.Networks)
	})
}

// FitLANs gives each wanted LAN a copy of the networks that its interface held. One that held none takes those
// of the first that is left of its kind, as an interface may be renamed, and a spare may be another model.
func FitLANs(held, wanted []LAN) []LAN {
	fitted, used, found := slices.Clone(wanted), make([]bool, len(held)), make([]bool, len(wanted))
	for _, byName := range [...]bool{true, false} {
		for i := range fitted {
			if byName {
				fitted[i].Networks = nil
			}
			for j, h := range held {
				if !found[i] && !used[j] && h.Guest == wanted[i].Guest && (!byName || h.Interface == wanted[i].Interface) {
					fitted[i].Networks, found[i], used[j] = slices.Clone(h.Networks), true, true
				}
			}
		}
	}
	return fitted
}

// Holds reports whether a prefix is one of the networks.
func (a Assignment) Holds(p netip.Prefix) bool {
	for _, lan := range a.LANs {
		for _, n := range lan.Networks {
			if n.Prefix == p {
				return true
			}
		}
	}
	return false
}

// OwnNameOrName is what the router calls itself.
func (r *Report) OwnNameOrName() string { return cmp.Or(r.OwnName, r.Name) }

func (a *Assignment) check() error {
	if a == nil {
		return nil
	}
	count, faults := 0, []error{atMost("LANs", len(a.LANs), MaxLANs), a.Revised.check(), a.Naming.At.check(), atMost("bytes of name", len(a.Naming.Repeated), MaxName)}
	if a.Naming.Name != "" {
		faults = append(faults, CheckName(a.Naming.Name))
	}
	for _, lan := range a.LANs {
		count, faults = count+len(lan.Networks), append(faults, CheckName(lan.Interface))
		for _, n := range lan.Networks {
			faults = append(faults, checkNetwork(n.Prefix), n.Since.check())
		}
	}
	return errors.Join(append(faults, atMost("networks", count, MaxPrefixes))...)
}

func (d Date) check() error {
	if d < -lastDate || d > lastDate {
		return fmt.Errorf("the date %d is out of range", d)
	}
	return nil
}

func checkNetwork(p netip.Prefix) error {
	if !p.IsValid() || p != p.Masked() || p.Bits() != NetworkBits(p.Addr()) {
		return fmt.Errorf("%s is neither a /24 nor a /64", p)
	}
	return nil
}

func (g *GuestNetworks) check() error {
	if g == nil {
		return nil
	}
	for _, p := range *g {
		if err := checkNetwork(p); err != nil {
			return err
		}
	}
	return atMost("guests' networks", len(*g), MaxGuestNetworks)
}

// Assigned is all of this kind that a router keeps.
type Assigned struct {
	Assignment Assignment    `cbor:"1,keyasint,omitzero"`
	Guests     GuestNetworks `cbor:"2,keyasint,omitempty"`
}

// storedAssigned names its holder, as a state folder may be copied into an image, or move to another mesh.
type storedAssigned struct {
	Controller PublicKey `cbor:"1,keyasint"`
	Node       NodeID    `cbor:"2,keyasint"`
	Assigned   Assigned  `cbor:"3,keyasint"`
}

// WriteAssigned stores it as [ReplaceSecret] does.
func WriteAssigned(path string, controller PublicKey, node NodeID, assigned Assigned) error {
	return ReplaceSecret(path, assignmentPrefix+armour(cbor.Marshal(storedAssigned{controller, node, assigned})))
}

// ReadAssigned returns the zero value if the file is missing, or is another router's or another mesh's.
func ReadAssigned(path string, controller PublicKey, node NodeID) (Assigned, error) {
	var stored storedAssigned
	if err := readRecord(path, assignmentPrefix, &stored); err != nil || stored.Controller != controller || stored.Node != node {
		return Assigned{}, err
	}
	if err := errors.Join(stored.Assigned.Assignment.check(), stored.Assigned.Guests.check()); err != nil {
		return Assigned{}, fmt.Errorf("%s is damaged: %w", path, err)
	}
	return stored.Assigned, nil
}
