// Package control is the agent's end of the control channel, and the proxy by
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
	"sync/atomic"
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

	keyRequestQueue = 16
)

// State is how the channel stands.
type State struct {
	Connected bool
	// Direct means that the channel uses the controller's own address, and no proxy.
	Direct bool
	// Problem says why the last attempt failed.
	Problem string
}

// Client keeps a channel to the controller open.
type Client struct {
	// Plans and States deliver what the client learns.
	Plans       latest.Value[wire.Plan]
	States      latest.Value[State]
	Grants      latest.Value[wire.Grant]
	Sharing     latest.Value[wire.Sharing]
	Ceilings    latest.Value[wire.Ceilings]
	Assignments latest.Value[wire.Assignment]
	Guests      latest.Value[wire.GuestNetworks]
	Trials      latest.Value[*wire.Trial]
	// SpeedOrders are the controller's too, and SpeedResults takes the answers.
	SpeedOrders  latest.Value[*wire.SpeedOrder]
	SpeedResults latest.Value[*wire.SpeedResult]
	// Usages takes a gateway's, to be sent.
	Usages latest.Value[wire.Usages]
	// ClientQueries are the controller's. ClientLists takes each whole answer.
	ClientQueries latest.Value[wire.ClientQuery]
	ClientLists   latest.Value[wire.ClientList]
	// Answered returns the key requests that were given to Carry.
	Answered chan wire.KeyRequest
	// Manifest is the router's copy. It must be set before a report that gives its seal.
	Manifest atomic.Pointer[wire.Manifest]
	// Names is nil until the controller has sent some.
	Names atomic.Pointer[wire.Names]

	token       wire.Token
	key         wire.PrivateKey
	addresses   []string
	chosen      choice
	source      source
	keyRequests chan wire.KeyRequest

	reportChanged, pathChanged latest.Value[struct{}]

	mu         sync.Mutex // guards the rest
	report     *wire.Report
	reportedAt time.Time
	proxy      netip.AddrPort
	// endAttempt ends the attempt under way, and viaProxy says whether that goes through the proxy.
	endAttempt context.CancelCauseFunc
	viaProxy   bool
}

// NewClient returns a client. Only a portal has addresses, of which any one may be the active controller's.
func NewClient(token wire.Token, key wire.PrivateKey, addresses ...string) *Client {
	c := &Client{
		Plans: latest.New[wire.Plan](), States: latest.New[State](),
		Grants: latest.New[wire.Grant](), Answered: make(chan wire.KeyRequest, keyRequestQueue), keyRequests: make(chan wire.KeyRequest, keyRequestQueue),
		Sharing: latest.New[wire.Sharing](), Ceilings: latest.New[wire.Ceilings](), Usages: latest.New[wire.Usages](), Trials: latest.New[*wire.Trial](),
		Assignments: latest.New[wire.Assignment](), Guests: latest.New[wire.GuestNetworks](),
		ClientQueries: latest.New[wire.ClientQuery](), ClientLists: latest.New[wire.ClientList](),
		SpeedOrders: latest.New[*wire.SpeedOrder](), SpeedResults: latest.New[*wire.SpeedResult](),
		token: token, key: key, addresses: addresses, endAttempt: func(error) {},
		reportChanged: latest.New[struct{}](), pathChanged: latest.New[struct{}](),
	}
	if len(addresses) > 0 {
		c.chosen.set(addresses[0])
	}
	return c
}

// SetReport sends a report now if it can, and first on every later connection.
// The first must be set before Run.
func (c *Client) SetReport(report *wire.Report) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.report, c.reportedAt = report, time.Now()
	c.reportChanged.Set(struct{}{})
}

// SetProxy says where the backbone's root proxies. A channel through another root is dropped.
func (c *Client) SetProxy(proxy netip.AddrPort) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.proxy != proxy {
		c.proxy = proxy
		c.pathChanged.Set(struct{}{})
		if c.viaProxy {
			c.endAttempt(errNewRoot)
		}
	}
}

// Carry takes a neighbour's key request to the controller, unless too many wait. The neighbour will ask again.
func (c *Client) Carry(keyRequest wire.KeyRequest) { offer(c.keyRequests, keyRequest) }

func offer(queue chan<- wire.KeyRequest, keyRequest wire.KeyRequest) {
	select {
	case queue <- keyRequest:
	default:
	}
}

// interrupt starts another attempt at once.
func (c *Client) interrupt(reason error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pathChanged.Set(struct{}{})
	c.endAttempt(reason)
}

func (c *Client) proxied() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.viaProxy
}

func (c *Client) latestReport() *wire.Report {
	c.mu.Lock()
	defer c.mu.Unlock()
	report := *c.report
	report.Uptime += time.Since(c.reportedAt)
	return &report
}

// Run connects, and connects again, until the context ends.
func (c *Client) Run(ctx context.Context) {
	limit := retryLimit
	var scouts sync.WaitGroup
	defer scouts.Wait()
	for _, address := range c.addresses {
		limit = portalRetryLimit
		scouts.Go(func() { c.scout(ctx, address) })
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
			if permanent(err) {
				wait = refusedRetry
			}
			retry = time.After(wait/2 + rand.N(wait))
		}
		select {
		case <-ctx.Done():
			return
		case <-c.pathChanged:
			wait = firstRetry
		case <-retry:
		}
	}
}

type refusal string

func (r refusal) Error() string { return fmt.Sprintf("refused: %q", string(r)) }

// permanent reports whether trying again soon is pointless.
func permanent(err error) bool {
	return errors.Is(err, wire.ErrWrongToken) || errors.As(err, new(wire.LevelError)) || errors.As(err, new(refusal))
}

// attempt returns nil if there is nowhere to dial.
func (c *Client) attempt(ctx context.Context) (err error) {
	ctx, end := context.WithCancelCause(ctx)
	c.mu.Lock()
	c.endAttempt = end
	c.mu.Unlock()
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		end(nil)
		c.takeProxy(false)
	}()

	if address, _, _ := c.chosen.get(); address != "" {
		var conn net.Conn
		if conn, err = dial(ctx, address); err == nil {
			return c.serve(ctx, conn, true)
		}
	}
	proxy := c.takeProxy(true)
	if !proxy.IsValid() {
		return err
	}
	conn, proxyErr := dial(ctx, proxy.String())
	if proxyErr == nil {
		proxyErr = c.serve(ctx, conn, false)
	}
	if err == nil || permanent(proxyErr) {
		return proxyErr
	}
	return err // a portal's own address is the one to put right
}

func (c *Client) takeProxy(taken bool) netip.AddrPort {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.viaProxy = taken
	return c.proxy
}

func (c *Client) greet(conn net.Conn) (*wire.Channel, error) {
	_ = conn.SetDeadline(time.Now().Add(handshakeTimeout))
	channel, err := wire.Initiate(conn, c.token, c.key)
	if err != nil {
		return nil, fmt.Errorf("greet the controller: %w", err)
	}
	_ = conn.SetDeadline(time.Time{})
	return channel, nil
}

func (c *Client) serve(ctx context.Context, conn net.Conn, direct bool) (err error) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	channel, err := c.greet(conn)
	if err != nil {
		return err
	}
	c.States.Set(State{Connected: true, Direct: direct})
	var admitted atomic.Bool
	if direct {
		c.chosen.confirm()
		c.source.watch(conn.(*net.TCPConn))
		defer func() {
			if c.source.watch(nil); admitted.Load() && severed(err) {
				c.chosen.renew()
			}
		}()
	}

	ended := make(chan error, 1)
	go func() { ended <- c.receive(channel, &admitted) }()
	if err := c.introduce(channel); err != nil {
		return fmt.Errorf("report to the controller: %w", err)
	}
	var unsent wire.ClientList
	for {
		var message wire.Message
		var nextPart <-chan time.Time
		if unsent.More {
			nextPart = time.After(0) // so that a report need not wait for the whole list
		}
		select {
		case unsent = <-c.ClientLists:
			message.ClientList = unsent.Cut()
		case <-nextPart:
			message.ClientList = unsent.Cut()
		case err := <-ended:
			return err
		case <-c.reportChanged:
			message.Report = c.latestReport()
		case keyRequest := <-c.keyRequests:
			message.KeyRequest = &keyRequest
		case message.SpeedResult = <-c.SpeedResults:
		case usages := <-c.Usages:
			message.Usages = &usages
		case <-time.After(wire.KeepaliveInterval - rand.N(wire.KeepaliveInterval/2)):
		}
		if err := channel.Send(message); err != nil {
			return fmt.Errorf("report to the controller: %w", err)
		}
	}
}

// introduce sends the first report, and then the manifest, which a controller with an old store may lack.
func (c *Client) introduce(channel *wire.Channel) error {
	select {
	case <-c.reportChanged:
	default:
	}
	report := c.latestReport()
	if err := channel.Send(wire.Message{Report: report}); err != nil || report.Holding.Manifest == (wire.Digest{}) {
		return err
	}
	return channel.Send(wire.Message{Manifest: c.Manifest.Load()})
}

func (c *Client) receive(channel *wire.Channel, admitted *atomic.Bool) error {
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
		admitted.Store(true)
		if message.Plan != nil {
			c.Plans.Set(*message.Plan)
		}
		if message.Grant != nil {
			c.Grants.Set(*message.Grant)
		}
		if message.KeyRequest != nil {
			offer(c.Answered, *message.KeyRequest)
		}
		if message.Sharing != nil {
			c.Sharing.Set(*message.Sharing)
		}
		if message.Ceilings != nil {
			c.Ceilings.Set(*message.Ceilings)
		}
		if message.Assignment != nil {
			c.Assignments.Set(*message.Assignment)
		}
		if message.Guests != nil {
			c.Guests.Set(*message.Guests)
		}
		if message.Trial != nil {
			c.Trials.Set(message.Trial)
		}
		if message.ClientQuery != nil {
			c.ClientQueries.Set(*message.ClientQuery)
		}
		if message.SpeedOrder != nil {
			c.SpeedOrders.Set(message.SpeedOrder)
		}
		if message.Names != nil {
			c.Names.Store(message.Names)
		}
		if message.Ping {
			c.reportChanged.Set(struct{}{})
		}
	}
}
