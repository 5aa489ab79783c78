package wire

import (
	"bytes"
	"errors"
	"io"
	"math"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/copse-mesh/copse/internal/wire/cbor"
)

// connect joins an agent with the token to a controller with testToken.
func connect(t *testing.T, token Token) (agent, controller *Channel, agentErr, controllerErr error) {
	near, far := net.Pipe()
	t.Cleanup(func() { near.Close(); far.Close() })
	accepted := make(chan struct{})
	go func() {
		defer close(accepted)
		controller, controllerErr = Accept(far, testToken().MeshKey, PrivateKey{2})
	}()
	agent, agentErr = Initiate(near, token, PrivateKey{3})
	<-accepted
	return agent, controller, agentErr, controllerErr
}

func testMessage() Message {
	return Message{
		Report: &Report{
			Name: "café", Boot: 1, Prefixes: []netip.Prefix{netip.MustParsePrefix("10.64.1.0/24")}, Uplink: &Uplink{Up: true, Capacity: 10},
			Interfaces: []Interface{{Name: "mesh0", MAC: [6]byte{2, 5: 1}}}, Links: []Link{{Neighbour: 7, Interface: "mesh0", Cost: 1.25}},
			Role: RoleLeaf, Backbone: Position{Root: 8, Parent: 7}, Tried: PlanID{5, 6},
		},
		Plan: &Plan{ID: PlanID{5, 6}, Forest: Placement{Root: 8, Parent: 7, Backups: []NodeID{9}}, Revoked: []NodeID{4}},
	}
}

func TestLevelOneMessage(t *testing.T) {
	plain := cbor.Marshal(testMessage())
	golden(t, "level1-message", plain)
}

func TestChannelCarriesMessagesBothWays(t *testing.T) {
	agent, controller, agentErr, controllerErr := connect(t, testToken())
	if err := errors.Join(agentErr, controllerErr); err != nil {
		t.Fatal(err)
	}
	if controller.Peer() != (PrivateKey{3}).Public() {
		t.Error("the controller does not know the agent's key")
	}
	for from, to := range map[*Channel]*Channel{agent: controller, controller: agent} {
		sent := make(chan error, 1)
		go func() { sent <- from.Send(testMessage()) }()
		got, err := to.Receive()
		if diff := cmp.Diff(testMessage(), got, addresses); errors.Join(err, <-sent) != nil || diff != "" {
			t.Errorf("%v\n%s", err, diff)
		}
	}
}

func TestBothEndsLearnOfAWrongToken(t *testing.T) {
	for name, change := range map[string]func(*Token){
		"mesh key":         func(token *Token) { token.MeshKey[0]++ },
		"controller's key": func(token *Token) { token.Controller = PrivateKey{9, 9}.Public() },
	} {
		token := testToken()
		change(&token)
		if _, _, agentErr, controllerErr := connect(t, token); !errors.Is(agentErr, ErrWrongToken) || !errors.Is(controllerErr, ErrWrongToken) {
			t.Errorf("wrong %s: the agent got %v, and the controller %v", name, agentErr, controllerErr)
		}
	}
}

// script is a connection that reads fixed bytes.
type script struct {
	net.Conn
	in io.Reader
}

func (s script) Read(p []byte) (int, error)  { return s.in.Read(p) }
func (s script) Write(p []byte) (int, error) { return len(p), nil }

func TestAnotherLevelIsNamed(t *testing.T) {
	const opening = magic + "\x09\x00\x00"
	_, accepting := Accept(script{in: strings.NewReader(opening)}, MeshKey{}, PrivateKey{2})
	_, initiating := Initiate(script{in: strings.NewReader(opening)}, testToken(), PrivateKey{3})
	for _, err := range []error{accepting, initiating} {
		if !errors.Is(err, LevelError{Theirs: 9}) {
			t.Errorf("got %v", err)
		}
	}
}

func TestMessagesPastTheLimitsAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*Message){
		"a name must":   func(m *Message) { m.Report.Name = "" },
		"link cost NaN": func(m *Message) { m.Report.Links[0].Cost = math.NaN() },
		"link cost 0.5": func(m *Message) { m.Report.Links[0].Cost = 0.5 },
		"257 links":     func(m *Message) { m.Report.Links = make([]Link, MaxLinks+1) },
		"9 backups":     func(m *Message) { m.Plan.Forest.Backups = make([]NodeID, MaxBackups+1) },
	} {
		message := testMessage()
		spoil(&message)
		plain := cbor.Marshal(message)
		if _, err := decodeMessage(plain); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
	}
}

func FuzzDecodeMessage(f *testing.F) {
	plain := cbor.Marshal(testMessage())
	f.Add(plain)
	f.Fuzz(func(t *testing.T, plain []byte) {
		if message, err := decodeMessage(plain); err == nil {
			again := cbor.Marshal(message)
			if _, err := decodeMessage(again); err != nil {
				t.Errorf("it does not read back: %v", err)
			}
		}
	})
}

func FuzzAccept(f *testing.F) {
	f.Add(appendFrame(preamble(), make([]byte, 96)))
	f.Fuzz(func(t *testing.T, opening []byte) {
		if _, err := Accept(script{in: bytes.NewReader(opening)}, MeshKey{1}, PrivateKey{2}); err == nil {
			t.Error("a stranger was accepted")
		}
	})
}
