package control

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"
)

const (
	// scoutInterval is how often a portal tries the addresses that it is not using.
	scoutInterval = 600 * time.Millisecond
	// doubtTime is the least that the address in use is given to show that it still serves.
	doubtTime = time.Second
)

var (
	errOtherController = errors.New("another controller has taken over")
	errDirectAgain     = errors.New("the controller can be reached directly again")
	errNewSource       = errors.New("this router's address has changed")
	errNewRoot         = errors.New("the backbone has a new root")
)

// choice is the one of a portal's addresses that it uses, for itself and for those whose channels it passes on.
type choice struct {
	mu      sync.Mutex // guards the rest
	address string
	// held ends when another address is chosen, or the channels to this one are dead.
	held context.Context
	drop context.CancelFunc
	// answered is closed, and replaced, whenever a controller is found to serve.
	answered chan struct{}
}

func (c *choice) get() (address string, held context.Context, answered <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.address, c.held, c.answered
}

func (c *choice) set(address string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.address = address
	c.restart()
}

// renew hangs up on the routers whose channels are passed on, so that they dial again.
func (c *choice) renew() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.restart()
}

func (c *choice) restart() {
	if c.drop != nil {
		c.drop()
		close(c.answered)
	}
	c.answered = make(chan struct{})
	c.held, c.drop = context.WithCancel(context.Background())
}

func (c *choice) confirm() {
	c.mu.Lock()
	defer c.mu.Unlock()
	close(c.answered)
	c.answered = make(chan struct{})
}

// scout watches one of a portal's addresses while the channel runs elsewhere, or from an address that has gone.
// A controller that is cut off says no goodbye, so the first sign of a takeover
// is that its standby, which keeps its port closed until then, answers.
func (c *Client) scout(ctx context.Context, address string) {
	for wait := scoutInterval; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait/2 + rand.N(wait)):
		}
		chosen, _, _ := c.chosen.get()
		if address == chosen && !c.proxied() && !c.source.lost() {
			continue
		}
		began := time.Now()
		err := c.probe(ctx, address, dialTimeout)
		switch {
		case permanent(err):
			wait = refusedRetry
		case err != nil:
			wait = scoutInterval
		case address == chosen && c.source.lost():
			c.chosen.renew()
			c.interrupt(errNewSource)
		case address == chosen && c.proxied():
			c.interrupt(errDirectAgain)
		case address == chosen: // the channel has mended meanwhile
		case c.probe(ctx, chosen, max(doubtTime, 3*time.Since(began))) == nil:
			wait = min(2*wait, refusedRetry) // two addresses of one controller, most likely
		default:
			c.chosen.set(address)
			c.interrupt(errOtherController)
			wait = scoutInterval
		}
	}
}

// probe greets a controller, and leaves before the report that would replace the channel in use.
func (c *Client) probe(ctx context.Context, address string, patience time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	conn, err := dial(ctx, address)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_, err = c.greet(conn)
	return err
}
