package scheduler

import "github.com/copse-mesh/copse/controller/internal/journal"

// effort is how much a plan may disturb.
type effort uint8

const (
	nothing effort = iota
	// repair fits the plan to the mesh with the fewest changes, and does not search.
	repair
	// improve searches for better parents, and leaves each router with its gateway.
	improve
	// rebalance may move routers between gateways.
	rebalance
)

// pace is how soon the planning must start.
type pace uint8

const (
	// prompt waits for nothing if it is a repair, and else only for the mesh to be still.
	prompt pace = iota + 1
	// limited also keeps within the rate limit on plans.
	limited
	// periodic is left to the next search, which comes within periodicInterval.
	periodic
	// unsettles asks for no plan. More reports are likely to follow, so a search that is owed waits for them.
	unsettles
)

// triggers says what each cause calls for. Nothing else asks for a plan.
var triggers = [journal.Causes]struct {
	effort
	pace
}{
	journal.PlanBroken:         {repair, prompt},
	journal.RevocationsChanged: {repair, prompt},
	journal.Repaired:           {improve, limited},
	journal.RepairMovedRouters: {rebalance, limited},

	journal.RouterFirstHeard:           {nothing, unsettles},
	journal.RouterCameOrWent:           {improve, prompt},
	journal.RouterChangeLasted:         {rebalance, prompt},
	journal.RouterUnplanned:            {improve, prompt},
	journal.RelaySettingsChanged:       {improve, prompt},
	journal.PrefixesOrAbilitiesChanged: {improve, periodic},

	journal.GatewayServiceChanged: {rebalance, prompt},
	journal.UplinkCapacityChanged: {rebalance, prompt},
	journal.TrafficChanged:        {rebalance, limited},

	journal.LinkFirstHeard:      {nothing, unsettles},
	journal.LinkCameOrWent:      {improve, periodic},
	journal.LinkChangeLasted:    {rebalance, limited},
	journal.LinkCostDrifted:     {improve, periodic},
	journal.LinkTurnedWeak:      {rebalance, limited},
	journal.LinkSlowed:          {improve, limited},
	journal.LinkSpedUp:          {rebalance, limited},
	journal.LinkStaysOverloaded: {rebalance, limited},
	journal.LinksMatured:        {rebalance, prompt},

	journal.OrderGiven:         {rebalance, prompt},
	journal.SettingsChanged:    {rebalance, prompt},
	journal.SearchInterrupted:  {rebalance, prompt},
	journal.PluginFailed:       {improve, periodic},
	journal.PluginRecovered:    {rebalance, prompt},
	journal.ShortcutsPostponed: {improve, periodic},
}
