package operate

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

var nodeOrders = []struct {
	action            api.Action
	short, long, args string
}{
	{api.Drain, "Move others' traffic off a router or gateway", `A drained router relays only for those that have no other path, and a drained
gateway serves nobody unless it is the last. It is safe to switch off once
"copse status" says settled and lists no problem for it.`, "water-tower"},
	{api.Undrain, "Put a drained router back into service", "The next plan may give it traffic again.", "water-tower"},
	{api.Pin, "Tie a router to one gateway", `The router uses that gateway whenever it can reach it, whatever the load, and
another while it cannot.`, "library town-hall"},
	{api.Unpin, "Let the plan choose a router's gateway again", "The router stays where it is until a move is worth it.", "library"},
	{api.Forget, "Remove an offline router from the store", `Its drain, its pins and its revocation go with it. If it still has the token, it
can enrol again.`, "old-router"},
	{api.Revoke, "Shut a router out of the mesh", `The controller refuses the router's key, and the plan tells all others not to be
its neighbours. Whoever has its token can still make a new key: after a theft,
run "copse token rotate" too. A rotation that is under way starts again.`, "stolen-router"},
	{api.Unrevoke, "Let a revoked router back in", "It keeps its id, and is given any mesh key that it has missed.", "found-router"},
	{api.Approve, "Admit a router that waits to enrol", `With the setting "enrol: approve", a new router gets no plan and no new mesh key
until it is approved. Names are the routers' own claims, so compare the id with
that in "copse-agent status". An id may be approved before its router connects.`, "new-router"},
	{api.Rename, "Give a router another name", `The name holds over the router's own, from --name or the host's name. A router
that is off learns it when it returns.`, "OpenWrt-3f2a library"},
	{api.Replace, "Hand a dead router's name, networks, place, orders and history to a spare", `This approves the spare, which may be given by its id before it connects. The old
router must be offline. It is forgotten, or stays revoked if it is; should it
return, it gets another name and other networks.`, "library OpenWrt-3f2a"},
}

var operands = map[api.Action]string{api.Pin: "NODE GATEWAY", api.Rename: "NODE NAME", api.Replace: "OLD NEW"}

func orderOf(action api.Action, args []string) api.Order {
	order := api.Order{Node: args[0]}
	switch action {
	case api.Pin:
		order.Gateway = args[1]
	case api.Rename:
		order.Name = args[1]
	case api.Replace:
		order.Spare = args[1]
	}
	return order
}

func newNode() *cobra.Command {
	node := &cobra.Command{
		Use:   "node",
		Short: "Drain, pin, configure, rename, replace, approve, forget or revoke a router",
		Long: `These commands take a router's name, or its id where names repeat. They need the
admin secret, and their choices survive a restart of the controller.`,
		Example: `  copse node drain water-tower
  copse node pin library town-hall --config mesh/copse.yaml`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	for _, o := range nodeOrders {
		var flags controllerFlags
		count := len(strings.Fields(o.args))
		cmd := &cobra.Command{
			Use:   string(o.action) + " " + cmp.Or(operands[o.action], "NODE"),
			Short: o.short, Long: o.short + ".\n\n" + o.long,
			Example:           fmt.Sprintf("  copse node %s %s\n  copse node %[1]s %[2]s --config mesh/copse.yaml", o.action, o.args),
			Args:              cobra.ExactArgs(count),
			ValidArgsFunction: completeOperands(&flags, o.action),
			RunE: func(cmd *cobra.Command, args []string) error {
				outcome, err := ask(cmd, &flags, func(c api.Client, ctx context.Context) (api.Outcome, error) {
					return c.Do(ctx, o.action, orderOf(o.action, args))
				})
				if err == nil {
					fmt.Fprintln(cmd.OutOrStdout(), printable.String(outcome.Text))
				}
				if outcome.Advice != "" {
					cmd.PrintErrln("warning:", printable.String(outcome.Advice))
				}
				return err
			},
		}
		flags.register(cmd)
		node.AddCommand(cmd)
	}
	node.AddCommand(settingsCommands()...)
	return node
}

func completeOperands(flags *controllerFlags, action api.Action) cobra.CompletionFunc {
	switch action {
	case api.Pin:
		return completeNodes(flags, 2)
	case api.Replace:
		return func(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
			return completeNodes(flags, 1)(cmd, args[min(len(args), 1):], typed)
		}
	}
	return completeNodes(flags, 1)
}

// completeNodes offers nodes for the first argument, and gateways for the second.
func completeNodes(flags *controllerFlags, count int) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) (offers []cobra.Completion, _ cobra.ShellCompDirective) {
		status, err := ask(cmd, flags, api.Client.Status)
		if err != nil || len(args) >= count {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		offer := func(id api.NodeID, name string) {
			// Some shells expand what they are offered, so an unusual name is offered as its id.
			if strings.ContainsFunc(name, unsafeInShell) || strings.HasPrefix(name, "-") {
				name = string(id)
			}
			offers = append(offers, name)
		}
		if len(args) == 0 {
			for _, n := range status.Nodes {
				offer(n.ID, n.Name)
			}
		} else {
			for _, g := range status.Gateways {
				offer(g.ID, g.Name)
			}
		}
		return offers, cobra.ShellCompDirectiveNoFileComp
	}
}

func unsafeInShell(r rune) bool {
	return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("._-", r)
}
