package journal

// Cause is a kind of change that may call for a new plan. Whoever sees
// one only raises it: what follows is in the scheduler's table of triggers.
type Cause uint8

// The causes. A change has lasted once it is a hold-down old, or at once if the router or link is new.
const (
	PlanBroken Cause = iota
	RevocationsChanged
	Repaired
	RepairMovedRouters

	RouterFirstHeard
	RouterCameOrWent
	RouterChangeLasted
	RouterUnplanned
	RelaySettingsChanged
	PrefixesOrAbilitiesChanged

	GatewayServiceChanged
	UplinkCapacityChanged
	TrafficChanged

	LinkFirstHeard
	LinkCameOrWent
	LinkChangeLasted
	LinkCostDrifted
	LinkTurnedWeak
	LinkSlowed
	LinkSpedUp
	LinkStaysOverloaded
	LinksMatured

	OrderGiven
	SettingsChanged
	SearchInterrupted
	PluginFailed
	PluginRecovered
	ShortcutsPostponed

	// Causes counts them.
	Causes
)

// Raised is a cause, and the words for it in the reason of a plan. Those may be empty.
type Raised struct {
	Cause  Cause
	Reason string
}

// Raise leaves a cause for the scheduler.
func (j *Journal) Raise(cause Cause, reason string) {
	j.raised = append(j.raised, Raised{cause, reason})
}

// TakeRaised returns the causes raised since it was last called.
func (j *Journal) TakeRaised() (raised []Raised) {
	raised, j.raised = j.raised, nil
	return raised
}
