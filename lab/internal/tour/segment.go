//go:build linux

package tour

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// censusPace is the gap between broadcasts for each client, since every one of them gets a copy.
const censusPace = time.Millisecond

// proveSegment leaves out most pairs of clients, which would overflow the kernel's table of neighbours.
func (t *Tour) proveSegment(ctx context.Context) error {
	t.screen.begin("Sending packets between clients")
	var trips []testbed.Trip
	for _, part := range t.Lab.Parts() {
		trips = append(trips, testbed.Star(part)...)
	}
	if err := t.reachEachOther(ctx, trips); err != nil {
		return err
	}
	t.screen.done("Clients talk over IPv4 and IPv6: " + count(len(trips), "round trip"))
	return nil
}

// breakSegment has the clients broadcast all the while, to show any loop.
func (t *Tour) breakSegment(ctx context.Context) error {
	l := t.Lab
	census, err := testbed.StartCensus(testbed.Clients(l.Nodes), time.Duration(max(10, len(l.Nodes)))*censusPace)
	if err != nil {
		return err
	}
	defer census.Close()
	if err := t.inflictAll(ctx, t.relayFault, t.linkFault); err != nil {
		return err
	}
	t.screen.begin("Counting broadcasts")
	if err := census.Looped(0); err != nil {
		return err
	}
	t.screen.result(fmt.Sprintf("Meanwhile the clients sent %d numbered broadcasts", census.Sent()), "none looped")
	return t.closeLoop(ctx, census)
}

// closeLoop cables the test host's router and the farthest from it to one switch.
func (t *Tour) closeLoop(ctx context.Context, census *testbed.Census) error {
	l := t.Lab
	near, far := l.Controller.Node, l.Controller.Node
	for _, n := range l.Served(testbed.Outlook{}) {
		if len(n.PathOut()) > len(far.PathOut()) {
			far = n
		}
	}
	title := fmt.Sprintf("Cabled %s and %s to one switch, which made a loop", near, far)
	t.screen.begin(title)
	hub, err := l.NewSwitch()
	if err != nil {
		return err
	}
	plugged := time.Now()
	for _, n := range []*testbed.Node{near, far} {
		patch, err := l.Patch(&n.Host, hub)
		if err != nil {
			return err
		}
		t.repairs = append(t.repairs, func() error { return patch.SetPlugged(false) })
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err = testbed.Await(ctx, func() error {
		if time.Since(plugged)-census.LoopedFor(plugged) < time.Second {
			return errors.New("broadcasts keep circulating through the switch")
		}
		return nil
	})
	if err == nil {
		_, err = t.reachInternet(ctx)
	}
	if err != nil {
		return err
	}
	figure := "no broadcast looped"
	if lasted := census.LoopedFor(plugged); lasted > 0 {
		figure = "broken in " + brief(lasted)
	}
	t.screen.result(title, figure)
	return nil
}
