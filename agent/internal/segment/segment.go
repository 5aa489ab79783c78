// Package segment is an agent's presence on the clients' segment, in bridge mode: it carries
// the guard's frames, watches the hosts, and tells the mesh of each client that turns up.
package segment

import (
	"cmp"
	"context"

	"github.com/copse-mesh/copse/agent/internal/clients"
	"github.com/copse-mesh/copse/agent/internal/guard"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/latest"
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

	// Findings has each change in what the watch over the hosts has found.
	Findings latest.Value[clients.Findings]
	lookout  *lookout
	taps     sockets.Taps
	scene    clients.Scene
}

// Open watches the bridge until the context ends. It calls unblocked when a firewall's reload may have opened a port.
func Open(ctx context.Context, self wire.Peer, keys *wire.Keyring, unblocked func()) (*Segment, error) {
	frames, err := sockets.OpenFrames(keys)
	if err != nil {
		return nil, err
	}
	s := &Segment{Frames: frames, sealer: keys.Sealer(), greeter: &greeter{socket: frames}, Findings: latest.New[clients.Findings]()}
	s.greeter.hosts.ports = map[[6]byte]whereabout{}
	b, err := openBridge(frames)
	if err != nil {
		frames.Close()
		return nil, err
	}
	s.lookout = newLookout(self, keys, b, s.Findings)
	s.taps.Take = s.lookout.take
	go s.lookout.run()
	err = driver.WatchBridgeVLANs(ctx, unblocked, func(port int, host [6]byte, vlan uint16) {
		s.greeter.learned(port, host, frames.VLANs.InTunnels(port, vlan))
		s.lookout.learn(port, host)
	})
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close closes every socket.
func (s *Segment) Close() {
	s.taps.Follow(nil)
	close(s.lookout.done)
	<-s.lookout.ended
	s.Frames.Close()
}

// SetScene tells the watch which ports forward.
func (s *Segment) SetScene(scene clients.Scene) {
	if scene.Resets != s.scene.Resets {
		s.greeter.hosts.forget() // as the bridge is about to
	}
	s.scene = scene
	s.lookout.scenes.Set(scene)
}

// Follow listens on the bridge's ports, and returns any problems.
func (s *Segment) Follow(v *host.View) (problems []string) {
	s.VLANs.Follow(v.All)
	own, tunnels := v.BridgePorts()
	ports := &greeterPorts{clients: indexes(own), tunnels: indexes(tunnels)}
	s.bridge = v.Named(v.Bridge).Index
	s.greeter.ports.Store(ports)
	var taps []sockets.Tap
	if s.bridge != 0 {
		taps = []sockets.Tap{{Index: s.bridge, Kind: sockets.TapBridge}, {Index: s.bridge, Kind: sockets.TapBulletins}, {Index: s.bridge, Kind: sockets.TapHeld}}
	}
	for _, port := range own {
		tap := sockets.Tap{Index: port.Index}
		if v.Guards(port.Name) {
			tap.Kind = sockets.TapGuardedPort
		}
		taps = append(taps, tap)
	}
	return append(s.Frames.Follow(s.bridge, ports.clients), s.taps.Follow(taps)...)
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
