package operate

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

// LiveAdvice gives `copse advise` the flags that find a controller, and returns the way to get its advice.
func LiveAdvice(cmd *cobra.Command) func(progress func(float64)) (*compute.Advice, error) {
	const poll = 250 * time.Millisecond
	var flags controllerFlags
	flags.register(cmd)
	return func(progress func(float64)) (*compute.Advice, error) {
		for {
			state, err := ask(cmd, &flags, func(c api.Client, ctx context.Context) (api.Advice[compute.Advice], error) {
				return api.AskAdvice[compute.Advice](ctx, c)
			})
			switch {
			case err != nil:
				return nil, err
			case state.State == api.AdviceReady && state.Advice != nil:
				return state.Advice, nil
			case state.State != api.AdviceSearching:
				return nil, errors.New("the controller has no advice: " + printable.String(state.Error))
			}
			progress(state.Progress)
			select {
			case <-cmd.Context().Done():
				return nil, errors.New("interrupted; the controller goes on searching")
			case <-time.After(poll):
			}
		}
	}
}
