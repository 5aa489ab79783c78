package agent

import (
	"context"

	"github.com/copse-mesh/copse/driver"
)

// takeCensuses walks the kernel's connections whenever the core asks, as their table may be too long for the loop.
func (a *agent) takeCensuses(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case census := <-a.uncounted:
			table, err := driver.OpenConnections()
			if err == nil {
				err = table.Sweep(census.Visit)
				table.Close()
			}
			census.Failed = err != nil // the checkup names what the kernel lacks
			a.counted.Set(census)
		}
	}
}
