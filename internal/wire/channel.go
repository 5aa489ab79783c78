package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net"

	"github.com/copse-mesh/copse/internal/wire/cbor"
	"github.com/copse-mesh/copse/internal/wire/noise"
)

const (
	magic        = "copse"
	maxHandshake = 256
	maxFrame     = math.MaxUint16
	tagSize      = noise.TagSize
)

// ErrWrongToken means that the two ends do not hold the same token.
var ErrWrongToken = errors.New("the other end has a different token")

// LevelError means that the other end speaks a protocol level that this one does not.
type LevelError struct{ Theirs byte }

func (e LevelError) Error() string {
	return fmt.Sprintf("the other end speaks protocol level %d and this one level %d; upgrade the lower", e.Theirs, Level)
}

// Channel is an authenticated, encrypted stream of messages (Noise IKpsk1).
// One goroutine may send while another receives. Deadlines and closing are
// the business of whoever owns the connection.
type Channel struct {
	conn    net.Conn
	peer    PublicKey
	session noise.Session
}

// Initiate opens a channel to the token's controller. Any token of the mesh will do, however
// old: the controller decides by the router's own key, and by its [Holding], what it is given.
func Initiate(conn net.Conn, token Token, key PrivateKey) (*Channel, error) {
	handshake, first, err := noise.Initiate(newHandshake(token.Founding(), key), token.Controller)
	if err != nil {
		return nil, err
	}
	if _, err := conn.Write(appendFrame(preamble(), first)); err != nil {
		return nil, err
	}
	second, err := readHandshake(conn)
	if err != nil {
		return nil, err
	}
	session, err := handshake.Finish(second)
	if err != nil {
		return nil, ErrWrongToken
	}
	return &Channel{conn: conn, peer: token.Controller, session: session}, nil
}

// Accept answers an agent's [Initiate]. The opening message can be replayed,
// so the peer is proven to be there only once a message has been received.
func Accept(conn net.Conn, founding MeshKey, key PrivateKey) (*Channel, error) {
	return AcceptIf(conn, founding, key, func(PublicKey) error { return nil })
}

// AcceptIf is [Accept], but leaves the agent unanswered if check fails for its key.
func AcceptIf(conn net.Conn, founding MeshKey, key PrivateKey, check func(PublicKey) error) (*Channel, error) {
	// A handshake left empty tells the agent whether its level or its token is at fault.
	refuse := func(reason error) (*Channel, error) {
		_, _ = conn.Write(appendFrame(preamble(), nil))
		return nil, reason
	}
	first, err := readHandshake(conn)
	if err != nil {
		return refuse(err)
	}
	handshake, err := noise.Respond(newHandshake(founding, key), first)
	if err != nil {
		return refuse(ErrWrongToken)
	}
	if err := check(handshake.Peer); err != nil {
		return nil, err
	}
	session, second, err := handshake.Finish()
	if err != nil {
		return nil, err
	}
	if _, err := conn.Write(appendFrame(preamble(), second)); err != nil {
		return nil, err
	}
	return &Channel{conn: conn, peer: handshake.Peer, session: session}, nil
}

// Peer returns the key that the other end holds.
func (c *Channel) Peer() PublicKey { return c.peer }

// Send writes one message.
func (c *Channel) Send(m Message) error {
	plain := cbor.Marshal(m)
	if err := atMost("bytes in a message", len(plain), maxFrame-tagSize); err != nil {
		return err
	}
	sealed, err := c.session.Send.Encrypt(nil, nil, plain)
	if err != nil {
		return err
	}
	_, err = c.conn.Write(appendFrame(nil, sealed))
	return err
}

// Receive reads one message, and checks it against the limits.
func (c *Channel) Receive() (Message, error) {
	sealed, err := readFrame(c.conn, maxFrame)
	if err != nil {
		return Message{}, err
	}
	plain, err := c.session.Receive.Decrypt(sealed[:0], nil, sealed)
	if err != nil {
		return Message{}, fmt.Errorf("decrypt message: %w", err)
	}
	return decodeMessage(plain)
}

func decodeMessage(plain []byte) (Message, error) {
	var m Message
	err := cbor.Unmarshal(plain, &m)
	if err == nil {
		err = m.check()
	}
	if err != nil {
		return Message{}, fmt.Errorf("bad message: %w", err)
	}
	return m, nil
}

func newHandshake(mesh MeshKey, key PrivateKey) noise.Config {
	return noise.Config{Prologue: preamble(), Preshared: mesh.Derive("channel"), Static: key, Ephemeral: randomKey()}
}

func preamble() []byte { return append([]byte(magic), Level) }

func readHandshake(r io.Reader) ([]byte, error) {
	var opening [len(magic) + 1]byte
	if _, err := io.ReadFull(r, opening[:]); err != nil {
		return nil, err
	}
	if string(opening[:len(magic)]) != magic {
		return nil, errors.New("the other end does not speak Copse's protocol")
	}
	frame, err := readFrame(r, maxHandshake)
	if level := opening[len(magic)]; level != Level {
		return nil, LevelError{Theirs: level}
	}
	return frame, err
}

func appendFrame(to, body []byte) []byte {
	return append(binary.BigEndian.AppendUint16(to, uint16(len(body))), body...)
}

func readFrame(r io.Reader, limit int) ([]byte, error) {
	var length [2]byte
	if _, err := io.ReadFull(r, length[:]); err != nil {
		return nil, err
	}
	size := int(binary.BigEndian.Uint16(length[:]))
	if err := atMost("bytes in a frame", size, limit); err != nil {
		return nil, err
	}
	body := make([]byte, size)
	_, err := io.ReadFull(r, body)
	return body, err
}
