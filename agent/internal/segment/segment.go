// Package segment is an agent's presence on the clients' segment, in bridge mode: it carries
// the guard's frames, and tells the mesh of each client that turns up.
package segment

import (
	"cmp"
	"context"

	"github.com/copse-mesh/copse/agent/internal/guard"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/sockets"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// Segment belongs to the agent's loop.
type Segment struct {
	*sockets.Frames
	sealer  *wire.Sealer
	greeter *greeter
	// bridge is the index of the clients' bridge, or zero.
	bridge int
}

// Open watches the bridge until the context ends. It calls unblocked when a firewall's reload may have opened a port.
func Open(ctx context.Context, keys *wire.Keyring, unblocked func()) (*Segment, error) {
	frames, err := sockets.OpenFrames(keys)
	if err != nil {
		return nil, err
	}
	s := &Segment{Frames: frames, sealer: keys.Sealer(), greeter: &greeter{socket: frames}}
	if err := driver.WatchBridge(ctx, unblocked, s.greeter.learned); err != nil {
		frames.Close()
		return nil, err
	}
	return s, nil
}

// Follow listens on the bridge's ports, and returns any problems.
func (s *Segment) Follow(v *host.View) (problems []string) {
	clients, tunnels := v.BridgePorts()
	ports := &greeterPorts{clients: indexes(clients), tunnels: indexes(tunnels)}
	s.bridge = v.Named(v.Bridge).Index
	s.greeter.ports.Store(ports)
	return s.Frames.Follow(s.bridge, ports.clients)
}

func indexes(interfaces []driver.Interface) (all []int) {
	for _, i := range interfaces {
		all = append(all, i.Index)
	}
	return all
}

// Send seals one of the guard's frames.
func (s *Segment) Send(out guard.Outgoing) {
	s.Frames.Send(cmp.Or(int(out.Port), s.bridge), s.sealer.SealFrame(out.Frame))
}
