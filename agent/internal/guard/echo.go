package guard

import (
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// maxEchoes of fresh frames in one probe interval are more than the equipment behind a port can send back without a loop.
const maxEchoes = 16

// echoes are a port's own frames, come back. Whatever sends them back does so with every client's, and
// the bridges would learn those clients on this port. With a loop behind it, no frame from there can be believed.
type echoes struct {
	reflects, loops bool
	heardAt         Instant
	count           int
}

func (g *Guard) hearEcho(p *port, f wire.Frame) {
	e := &p.echoes
	// A storm may lose every new frame, and carry the old ones for ever.
	if fresh := g.now-f.From.Sent <= freshness; !fresh && !e.loops || f.Kind != wire.FrameProbe {
		return
	}
	e.count++
	e.reflects, e.loops, e.heardAt = true, e.loops || e.count > maxEchoes, g.now
}

// echoMemory outlasts the loss of several probes.
const echoMemory = 4 * time.Second

func (g *Guard) ageEchoes(p *port) {
	if p.echoes.reflects && g.due(p.echoes.heardAt+echoMemory) {
		p.echoes = echoes{}
	}
}
