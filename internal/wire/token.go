package wire

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/internal/wire/cbor"
)

// Mode is how a mesh carries its users' traffic.
type Mode string

// The modes.
const (
	ModeRoute  Mode = "route"
	ModeBridge Mode = "bridge"
)

// MaxRanges limits the address ranges of a mesh.
const MaxRanges = 16

const (
	tokenPrefix = "copse1-"
	// rotatedPrefix makes the first release refuse a token from which it would derive the wrong addresses.
	rotatedPrefix = "copse2-"
)

// Token is all that a new router needs to join a mesh.
type Token struct {
	MeshKey    MeshKey   `cbor:"1,keyasint"`
	Controller PublicKey `cbor:"2,keyasint"`
	Mode       Mode      `cbor:"3,keyasint"`
	// Ranges hold every prefix that a router may announce.
	Ranges []netip.Prefix `cbor:"4,keyasint,omitempty"`
	// Edition and Origin are zero until the first rotation. Origin is the key that the mesh began with.
	Edition Edition `cbor:"45,keyasint,omitzero"`
	Origin  MeshKey `cbor:"46,keyasint,omitzero"`
}

// Founding returns the key that the mesh began with. Once retired, it still gives the
// mesh's addresses and a way to ask the controller, and nothing else.
func (t Token) Founding() MeshKey { return cmp.Or(t.Origin, t.MeshKey) }

// Keys returns the part of the token that a rotation changes.
func (t Token) Keys() Keys { return Keys{Edition: t.Edition, Current: t.MeshKey, Ranges: t.Ranges} }

// With returns the mesh's token for other keys.
func (t Token) With(keys Keys) Token {
	if keys.Edition != t.Edition {
		t.Origin, t.Edition, t.MeshKey, t.Ranges = t.Founding(), keys.Edition, keys.Current, keys.Ranges
	}
	return t
}

// Check reports what is wrong with the token's mode or ranges.
func (t Token) Check() error {
	if t.Mode != ModeRoute && t.Mode != ModeBridge {
		return fmt.Errorf("mode %q is unknown; use %s or %s", t.Mode, ModeRoute, ModeBridge)
	}
	return checkRanges(t.Ranges)
}

func checkRanges(ranges []netip.Prefix) error {
	if len(ranges) > MaxRanges {
		return fmt.Errorf("%d ranges are too many; use at most %d", len(ranges), MaxRanges)
	}
	for _, r := range ranges {
		switch {
		case !r.IsValid() || r.Addr().Is4In6() || r.Addr().IsMulticast() || r.Addr().IsLinkLocalUnicast() || r.Addr().IsLoopback():
			return fmt.Errorf("range %s cannot be routed; use one such as 10.64.0.0/16", r)
		case r.Bits() == 0:
			return fmt.Errorf("range %s leaves no addresses for the Internet; use one such as 10.64.0.0/16", r)
		case r != r.Masked():
			return fmt.Errorf("range %s has host bits set; use %s", r, r.Masked())
		}
	}
	return nil
}

// Encode returns the token as one line of text, which is a secret.
func (t Token) Encode() string {
	body := cbor.Marshal(t)
	if t.Edition != (Edition{}) {
		return rotatedPrefix + armour(body)
	}
	return tokenPrefix + armour(body)
}

// armour makes text of bytes, with a checksum.
func armour(body []byte) string {
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(body, crc32.ChecksumIEEE(body)))
}

func unarmour(text string) (body []byte, ok bool) {
	raw, err := base64.RawURLEncoding.DecodeString(text)
	end := len(raw) - crc32.Size
	if err != nil || end < 0 || crc32.ChecksumIEEE(raw[:end]) != binary.BigEndian.Uint32(raw[end:]) {
		return nil, false
	}
	return raw[:end], true
}

// ParseToken reads the contents of a token file. Errors never quote it.
func ParseToken(file []byte) (Token, error) {
	text := secretText(file, tokenPrefix, rotatedPrefix)
	if text == "" {
		return Token{}, errors.New("holds no token; copy the file named token that `copse init` wrote")
	}
	encoded, found := strings.CutPrefix(text, tokenPrefix)
	if !found {
		encoded, found = strings.CutPrefix(text, rotatedPrefix)
	}
	if !found {
		return Token{}, fmt.Errorf("is not a token that this version reads: those start with %s or %s", tokenPrefix, rotatedPrefix)
	}
	body, ok := unarmour(encoded)
	if !ok {
		return Token{}, errors.New("the token is cut short or mistyped; copy it again")
	}
	var token Token
	if err := cbor.Unmarshal(body, &token); err != nil {
		return Token{}, fmt.Errorf("the token is malformed: %w", err)
	}
	return token, token.Check()
}

// secretText undoes what editors and mail do to a line of ASCII: byte-order
// marks, UTF-16, quotes, wrapping, comments, and a title above the prefix.
func secretText(file []byte, prefixes ...string) string {
	var text strings.Builder
	ascii := slices.DeleteFunc(slices.Clone(file), func(b byte) bool { return b == 0 || b > '~' })
	for _, line := range strings.FieldsFunc(string(ascii), func(r rune) bool { return r == '\n' || r == '\r' }) {
		line, _, _ = strings.Cut(line, "#")
		line = strings.Trim(line, " \t\"'\x1a")
		if slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(line, prefix) }) {
			text.Reset()
		}
		text.WriteString(line)
	}
	return text.String()
}

// Network is the IPv6 prefix that holds the mesh's node addresses (RFC 4193).
func (t Token) Network() netip.Prefix {
	global := t.Founding().Derive("network")
	raw := [16]byte{0xfd}
	copy(raw[1:6], global[:])
	return netip.PrefixFrom(netip.AddrFrom16(raw), 64)
}

// NodeAddress returns the address of a node in a [Token.Network].
func NodeAddress(network netip.Prefix, id NodeID) netip.Addr {
	raw := network.Addr().As16()
	binary.BigEndian.PutUint64(raw[8:], uint64(id))
	return netip.AddrFrom16(raw)
}

// Within reports whether one of the ranges holds all of p.
func Within(ranges []netip.Prefix, p netip.Prefix) bool {
	return slices.ContainsFunc(ranges, func(r netip.Prefix) bool {
		return r.Bits() <= p.Bits() && r.Contains(p.Addr())
	})
}
