package policy

import (
	"slices"

	"github.com/copse-mesh/copse/driver"
)

// ethernetMTU is what clients and servers expect of a path.
const ethernetMTU = 1500

// clamps are for the mesh interfaces that carry less. A link that hides its size is taken to carry the least that any may.
func (f Facts) clamps() (clamps []driver.Clamp) {
	for _, i := range f.Mesh {
		if slices.Contains(f.Desired.Narrow, i.Index) {
			i.MTU = leastIPv6MTU
		}
		if i.MTU < ethernetMTU {
			clamps = append(clamps, driver.Clamp{Interface: i.Name, MTU: max(i.MTU, leastIPv6MTU)})
		}
	}
	return clamps
}
