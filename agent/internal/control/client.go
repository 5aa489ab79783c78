// Package control is the agent's end of the control channel, and the relay by
// which the backbone's root passes other agents' channels on.
package control

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	firstRetry = 100 * time.Millisecond
	// A portal retries sooner than the rest, for they all wait on it.
	portalRetryLimit = time.Second
	retryLimit       = 4 * time.Second
	refusedRetry     = 15 * time.Second

	dialTimeout      = 4 * time.Second
	handshakeTimeout = 15 * time.Second
)

// State is how the channel stands.
type State struct {
	Connected bool
	// Direct means that the channel uses the controller's own address, and no relay.
	Direct bool
	// Problem says why the last attempt failed.
	Problem string
}

// Client keeps a channel to the controller open.
type Client struct {
	// Plans and States deliver what the client learns.
	Plans  latest.Value[wire.Plan]
	States latest.Value[State]

	token   wire.Token
	key     wire.PrivateKey
	address string

	reportChanged, relayChanged latest.Value[struct{}]

	mu     sync.Mutex // guards the rest
	report *wire.Report
	relay  netip.AddrPort
}

// NewClient returns a client. The controller's address is empty except on a portal.
func NewClient(token wire.Token, key wire.PrivateKey, address string) *Client {
	return &Client{
		Plans: latest.New[wire.Plan](), States: latest.New[State](),
		token: token, key: key, address: address,
		reportChanged: latest.New[struct{}](), relayChanged: latest.New[struct{}](),
	}
}

// SetReport sends a report now if it can, and first on every later connection.
// The first must be set before Run.
func (c *Client) SetReport(report *wire.Report) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.report = report
	c.reportChanged.Set(struct{}{})
}

// SetRelay says where the backbone's root relays. A channel through another root is dropped.
func (c *Client) SetRelay(relay netip.AddrPort) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.relay != relay {
		c.relay = relay
		c.relayChanged.Set(struct{}{})
	}
}

func (c *Client) current() (*wire.Report, netip.AddrPort) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.report, c.relay
}

// Run connects, and connects again, until the context ends.
func (c *Client) Run(ctx context.Context) {
	limit := retryLimit
	if c.address != "" {
		limit = portalRetryLimit
	}
	for wait := firstRetry; ; wait = min(wait*3/2, limit) {
		began := time.Now()
		err := c.attempt(ctx)
		if ctx.Err() != nil {
			return
		}
		var retry <-chan time.Time
		if err != nil {
			c.States.Set(State{Problem: err.Error()})
			if time.Since(began) > handshakeTimeout+dialTimeout {
				wait = firstRetry
			}
			if lasting(err) {
				wait = refusedRetry
			}
			retry = time.After(wait/2 + rand.N(wait))
		}
		select {
		case <-ctx.Done():
			return
		case <-c.relayChanged:
			wait = firstRetry
		case <-retry:
		}
	}
}

type refusal string

func (r refusal) Error() string { return fmt.Sprintf("refused: %q", string(r)) }

// lasting reports whether trying again soon is pointless.
func lasting(err error) bool {
	return errors.Is(err, wire.ErrWrongToken) || errors.As(err, new(wire.LevelError)) || errors.As(err, new(refusal))
}

// attempt returns nil if there is nowhere to dial.
func (c *Client) attempt(ctx context.Context) (err error) {
	if c.address != "" {
		var conn net.Conn
		if conn, err = dial(ctx, c.address); err == nil {
			return c.serve(ctx, conn, netip.AddrPort{})
		}
	}
	_, relay := c.current()
	if !relay.IsValid() {
		return err
	}
	conn, err := dial(ctx, relay.String())
	if err != nil {
		return err
	}
	return c.serve(ctx, conn, relay)
}

func (c *Client) serve(ctx context.Context, conn net.Conn, relay netip.AddrPort) error {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = conn.SetDeadline(time.Now().Add(handshakeTimeout))
	channel, err := wire.Initiate(conn, c.token, c.key)
	if err != nil {
		return fmt.Errorf("greet the controller: %w", err)
	}
	_ = conn.SetDeadline(time.Time{})
	c.States.Set(State{Connected: true, Direct: !relay.IsValid()})

	ended := make(chan error, 1)
	go func() { ended <- c.receive(channel) }()
	c.reportChanged.Set(struct{}{})
	for {
		var message wire.Message
		select {
		case err := <-ended:
			return err
		case <-c.relayChanged:
			if _, now := c.current(); relay.IsValid() && now != relay {
				c.relayChanged.Set(struct{}{})
				return errors.New("the backbone has a new root")
			}
			continue
		case <-c.reportChanged:
			message.Report, _ = c.current()
		case <-time.After(wire.KeepaliveInterval - rand.N(wire.KeepaliveInterval/2)):
		}
		if err := channel.Send(message); err != nil {
			return fmt.Errorf("report to the controller: %w", err)
		}
	}
}

func (c *Client) receive(channel *wire.Channel) error {
	for {
		message, err := channel.Receive()
		switch {
		case errors.Is(err, io.EOF):
			return errors.New("the controller hung up")
		case err != nil:
			return fmt.Errorf("read from the controller: %w", err)
		case message.Refusal != "":
			return refusal(message.Refusal)
		}
		if message.Plan != nil {
			c.Plans.Set(*message.Plan)
		}
		if message.Ping {
			c.reportChanged.Set(struct{}{})
		}
	}
}
