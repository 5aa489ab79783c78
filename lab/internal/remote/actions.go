//go:build linux

package remote

import (
	"context"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

// act carries out a request that takes little time, and returns what to print.
func act(ctx context.Context, l *testbed.Lab, request Request) (string, error) {
	nodes, err := find(l, request.Nodes)
	switch {
	case err != nil:
		return "", err
	case request.Verb == Check:
		return check(ctx, l)
	case len(nodes) == 0:
		return actOnController(l.Controller, request.Verb)
	case len(nodes) == 1:
		return actOnNode(nodes[0], request.Verb)
	}
	return actOnLink(nodes[0], nodes[1], request.Verb)
}

func find(l *testbed.Lab, names []string) ([]*testbed.Node, error) {
	var nodes []*testbed.Node
	for _, name := range names {
		n := l.Node(topology.NodeID(name))
		if n == nil {
			return nil, fmt.Errorf("the lab has no router %q; it has %s", name, testbed.Names(l.Nodes))
		}
		nodes = append(nodes, n)
	}
	return nodes, nil
}

func said(err error, format string, args ...any) (string, error) {
	if err != nil {
		return "", err
	}
	return fmt.Sprintf(format+"\n", args...), nil
}

func unknown(verb Verb) (string, error) { return "", fmt.Errorf("this lab cannot %q that", verb) }

func actOnController(c *testbed.Controller, verb Verb) (string, error) {
	switch verb {
	case Kill:
		c.Process.Kill()
		return said(nil, "Killed the controller. Its router, %s, is untouched.", c.Node)
	case Revive:
		return said(c.Start(), "Started the controller on %s.", c.Node)
	case Log:
		return c.Process.Log(), nil
	case Secret:
		client, err := c.Client()
		return said(err, "%s", client.Secret)
	}
	return unknown(verb)
}

func actOnNode(n *testbed.Node, verb Verb) (string, error) {
	switch {
	case verb == Kill:
		return said(n.PowerOff(), "Switched %s off.", n)
	case verb == Revive && n.On():
		return said(n.StartAgent(), "Started the agent of %s.", n)
	case verb == Revive:
		return said(n.PowerOn(), "Switched %s on.", n)
	case verb == Log:
		return n.Agent.Log(), nil
	}
	return unknown(verb)
}

func actOnLink(a, b *testbed.Node, verb Verb) (string, error) {
	link := a.LinkTo(b)
	switch {
	case link == nil && len(a.Neighbours()) == 0:
		return "", fmt.Errorf("%s has no links", a)
	case link == nil:
		return "", fmt.Errorf("%s has no link to %s, only to %s", a, b, testbed.Names(a.Neighbours()))
	case verb == Cut:
		return said(link.Cut(), "Cut the link %s.", link)
	case verb == Heal:
		return said(link.Heal(), "Healed the link %s.", link)
	}
	return unknown(verb)
}

// check sends packets from every router, and lists the way that each takes.
func check(ctx context.Context, l *testbed.Lab) (string, error) {
	served := l.Served(testbed.Outlook{})
	exits, err := l.Exits(ctx, 5*time.Second, served)
	if err != nil {
		return "", err
	}
	var text strings.Builder
	var cutOff []*testbed.Node
	usable := map[*testbed.Node]bool{}
	for _, n := range served {
		usable[n] = true
	}
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ROUTER\tADDRESS\tWAY TO THE TEST HOST")
	for _, n := range l.Nodes {
		way := wayOut(l, n)
		switch {
		case !n.On():
			way = "switched off"
		case !usable[n]:
			way = "no usable path"
		case exits[n] == nil:
			way, cutOff = "cut off", append(cutOff, n)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\n", n, n.Edge().Addr, way)
	}
	table.Flush()
	if len(cutOff) > 0 {
		err = fmt.Errorf("cut off despite a usable path: %s", testbed.Names(cutOff))
	}
	return text.String(), err
}

func wayOut(l *testbed.Lab, n *testbed.Node) string {
	var hops []string
	for _, relay := range n.PathOut()[1:] {
		hops = append(hops, relay.String())
	}
	last := "uplink"
	if l.Bridged() {
		last = "test host"
	}
	return strings.Join(append(hops, last), " → ")
}
