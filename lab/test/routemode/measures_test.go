//go:build linux

package routemode

import (
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// startDownloads has each router fetch from the test host as fast as it can, until stop is called.
func startDownloads(t *testing.T, m *labtest.Mesh, address string, nodes ...*testbed.Node) (stop func()) {
	var conns []net.Conn
	for _, n := range nodes {
		conn, err := n.DialContext(m.Context(), "tcp", address)
		m.Must(err)
		conns = append(conns, conn)
		go io.Copy(io.Discard, conn) //nolint:errcheck // it ends when the connection is closed
	}
	stop = func() {
		for _, conn := range conns {
			conn.Close()
		}
	}
	t.Cleanup(stop)
	return stop
}

func serveDownloads(t *testing.T, m *labtest.Mesh) string {
	return serveTCP(t, m, func(conn net.Conn) {
		err := useReno(conn)
		for block := make([]byte, 16<<10); err == nil; {
			_, err = conn.Write(block)
		}
	})
}

func TestAgentsMeasureTrafficAndTheUplink(t *testing.T) {
	const mbit = 4
	m := build(t, "g-a-b a-c", "g")
	m.Must(m.Node("g").Uplink.Shape(mbit))
	start(t, m)
	startDownloads(t, m, serveDownloads(t, m), m.Node("b"))
	near := func(what string, got, want float64) error {
		if math.Abs(got-want) > mbit/5.0 {
			return fmt.Errorf("%s is %v Mbit/s, want about %v", what, got, want)
		}
		return nil
	}
	m.AwaitStatus(func(s *api.Status) error {
		faults := []error{}
		for name, want := range map[string]float64{"g": 0, "a": 0, "b": mbit, "c": 0} {
			n, _ := s.Node(name)
			faults = append(faults, near("what "+name+"'s clients fetch", n.Traffic.In, want))
		}
		a, _ := s.Node("a")
		for _, l := range a.Links {
			other, _ := s.Node(string(l.Neighbour))
			want := map[string]api.Traffic{"g": {In: mbit}, "b": {Out: mbit}}[other.Name]
			faults = append(faults, near("a's traffic from "+other.Name, l.Traffic.In, want.In), near("a's traffic to "+other.Name, l.Traffic.Out, want.Out))
		}
		g := s.Gateways[0]
		return errors.Join(append(faults, near("the uplink's traffic", g.Traffic.In, mbit), near("its estimate", g.EstimatedCapacity, mbit))...)
	})
}
