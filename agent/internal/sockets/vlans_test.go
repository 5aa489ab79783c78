package sockets

import (
	"bytes"
	"slices"
	"testing"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestAFrameKeepsItsVLANBetweenAPortAndTheTunnels(t *testing.T) {
	const plain, tunnel, access, trunk = 1, 2, 3, 4
	var v VLANs
	v.Follow([]driver.Interface{
		{Index: plain}, {Index: tunnel, VLANs: driver.VLANs{Native: 1, PVID: 1, Lowest: 1}},
		{Index: access, VLANs: driver.VLANs{Native: 1, PVID: 20, Lowest: 10}}, {Index: trunk, VLANs: driver.VLANs{Native: 1, Lowest: 10}},
	})
	frame := func(to [6]byte, tag byte) []byte {
		header := append(to[:], 2, 0, 0, 0, 0, 1)
		if tag != 0 {
			header = append(header, 0x81, 0, 0, tag)
		}
		return slices.Concat(header, []byte{8, 6, 0, 1})
	}
	for _, c := range []struct {
		port              int
		onPort, inTunnels byte
	}{{plain, 0, 0}, {plain, 1, 1}, {tunnel, 0, 0}, {tunnel, 20, 20}, {access, 0, 20}, {access, 10, 10}, {access, 1, 0}, {trunk, 1, 0}, {trunk, 20, 20}} {
		in, out := v.InTunnels(c.port, uint16(c.onPort)), v.retag(c.port, frame([6]byte{}, c.inTunnels))
		if in != uint16(c.inTunnels) || !bytes.Equal(out, frame([6]byte{}, c.onPort)) {
			t.Errorf("%+v: comes in as %d, and goes out as %x", c, in, out)
		}
	}
	for port, tag := range map[int]byte{plain: 0, access: 0, trunk: 10} {
		if out := v.retag(port, frame(wire.ProbeGroup, 0)); !bytes.Equal(out, frame(wire.ProbeGroup, tag)) {
			t.Errorf("port %d sends the probe %x", port, out)
		}
	}
}
