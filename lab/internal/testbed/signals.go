//go:build linux

package testbed

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/copse-mesh/copse/internal/air"
)

// A graph says only which routers have links, and how lossy. The channel needs signals, so they are made up, in dBm.
const (
	// A link that loses nothing has a signal between these. One that loses half its frames has lossSlope/2 less.
	strongestLink, weakestLink, lossSlope = -60, -76, 20
	// Routers that share a neighbour hear each other faintly, or not at all.
	strongestFaint, weakestFaint = -89, -97

	figuresInterval = time.Second
)

// luck is between 0 and 1, and is fixed for a pair of routers.
func luck(a, b *Node) float64 {
	return rand.New(rand.NewPCG(uint64(min(a.index, b.index)), uint64(max(a.index, b.index)))).Float64()
}

// path keeps the signal of a link that is cut, so that its ends still take turns.
func (k *Link) path() air.Path {
	signal := strongestLink + (weakestLink-strongestLink)*luck(k.A, k.B) - lossSlope*min(1-k.built.Multicast, 0.5)
	return air.Path{Signal: signal, Loss: 1 - k.now.Multicast}
}

func (c *Channel) addFaintPaths(nodes []*Node) {
	c.change(func() {
		for _, between := range nodes {
			for _, a := range between.Neighbours() {
				for _, b := range between.Neighbours() {
					if a.index < b.index && a.LinkTo(b) == nil {
						c.air.SetPath(a.index, b.index, air.Path{Signal: strongestFaint + (weakestFaint-strongestFaint)*luck(a, b)})
					}
				}
			}
		}
	})
}

func (n *Node) figuresFile() string { return filepath.Join(n.lab.Dir, portName(n)+".json") }

// publishFigures keeps a file for each router of what its driver would know, until the channel closes.
func (c *Channel) publishFigures(nodes []*Node) {
	write := func() {
		for _, n := range nodes {
			c.writeFigures(n)
		}
	}
	write()
	c.publisher.Go(func() {
		for {
			select {
			case <-c.closed:
				return
			case <-time.After(figuresInterval):
				write()
			}
		}
	})
}

func (c *Channel) writeFigures(n *Node) {
	type row struct {
		Interface string  `json:"interface"`
		MAC       string  `json:"mac"`
		Signal    float64 `json:"signal_dbm"`
		BitRate   float64 `json:"bitrate_mbit"`
		Packets   uint64  `json:"tx_packets"`
		Retries   uint64  `json:"tx_retries"`
	}
	rows := []row{}
	c.change(func() {
		for _, s := range c.air.Stations(n.index) {
			rows = append(rows, row{RadioName, nodeMAC(s.Radio, 0).String(), math.Round(s.Signal), s.BitRate, s.Packets, s.Retries})
		}
	})
	text, _ := json.Marshal(rows) // every figure is finite
	if fresh := n.figuresFile() + ".new"; os.WriteFile(fresh, text, 0o644) == nil {
		_ = os.Rename(fresh, n.figuresFile()) // the agent reports a file that goes stale
	}
}
