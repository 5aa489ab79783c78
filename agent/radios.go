package agent

import (
	"context"
	"time"
)

// radioPatience is how long a stop waits for a radio, whose firmware may be stuck.
const radioPatience = time.Second

func (a *agent) pollRadios(ctx context.Context) {
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		a.radios.Poll(ctx, a.log.Logger)
	}()
	<-ctx.Done()
	select {
	case <-ended:
	case <-time.After(radioPatience):
	}
}

func (a *agent) watchDepartures(ctx context.Context) { a.radios.WatchDepartures(ctx, a.log.Logger) }
