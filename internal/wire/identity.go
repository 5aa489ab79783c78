// Package wire is all that agents and the controller must agree on: names,
// the token, datagrams between neighbours, and the secure control channel.
package wire

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"strconv"

	"golang.org/x/crypto/blake2s"

	"github.com/copse-mesh/copse/internal/wire/noise"
)

// Level is the protocol that this build speaks.
//   - 1: two ranked trees, joins, reports and plans
const Level = 1

// Ports that a mesh uses.
const (
	// NeighbourPort carries datagrams between neighbours (UDP), and the
	// control channel through the backbone's root (TCP).
	NeighbourPort = 7469
	// ControllerPort is where the controller listens for agents by default.
	ControllerPort = 7470
)

// StatusSocket is where an agent gives its status. The name is abstract, so it
// needs no file and belongs to one network namespace.
const StatusSocket = "@copse-agent"

// NodeID names an agent. It is derived from the agent's key; zero is no node.
type NodeID uint64

func (id NodeID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// ParseNodeID reads what [NodeID.String] writes.
func ParseNodeID(text string) (NodeID, error) {
	id, err := strconv.ParseUint(text, 16, 64)
	if err != nil || len(text) != 16 {
		return 0, fmt.Errorf("node id %q is not 16 hexadecimal digits", text)
	}
	return NodeID(id), nil
}

// BootID tells one run of an agent from the next. It is random.
type BootID uint64

// PublicKey is a Curve25519 public key.
type PublicKey [32]byte

// ID returns the id of the agent that holds the key.
func (k PublicKey) ID() NodeID {
	sum := blake2s.Sum256(k[:])
	return NodeID(max(1, binary.BigEndian.Uint64(sum[:])))
}

// PrivateKey is a Curve25519 private key. It prints as a placeholder.
type PrivateKey [32]byte

// NewPrivateKey returns a random key.
func NewPrivateKey() PrivateKey { return PrivateKey(randomKey()) }

// Public returns the key's public half.
func (k PrivateKey) Public() PublicKey { return noise.Public(k) }

// Format keeps the key out of logs.
func (PrivateKey) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, redacted) }

// MeshKey is the secret that all routers of a mesh share. It prints as a placeholder.
type MeshKey [32]byte

// NewMeshKey returns a random key.
func NewMeshKey() MeshKey { return MeshKey(randomKey()) }

// Format keeps the key out of logs.
func (MeshKey) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, redacted) }

// Derive returns a key for one purpose, so that no two purposes share one.
func (k MeshKey) Derive(purpose string) [32]byte {
	hash, _ := blake2s.New256(k[:]) // fails only for keys over 32 bytes
	hash.Write([]byte("copse " + purpose))
	return [32]byte(hash.Sum(nil))
}

const redacted = "[secret]"

func randomKey() (key [32]byte) {
	_, _ = rand.Read(key[:]) // never fails
	return key
}
