package wire

// Feature is what an ability gives the operator.
type Feature struct {
	Ability Abilities
	// Name completes the sentence "These routers lack …".
	Name string
	// Mode is the one mode in which the feature matters, or empty for both.
	Mode Mode
	// GatewaysOnly means that a router with no uplink holds nothing back.
	GatewaysOnly bool
}

// Features has a row for each ability. The agent announces them all, and
// `copse status` names the routers that lack one.
var Features = []Feature{
	{Ability: AbleToMeasure, Name: "measures of traffic and link quality"},
	{Ability: AbleToSteer, Name: "connections that keep their gateway, and the choice of a gateway by source", Mode: ModeRoute},
	{Ability: AbleToName, Name: "neighbours' names in `copse-agent status`"},
	{Ability: AbleToShortcut, Name: "shortcuts", Mode: ModeRoute},
	{Ability: AbleToRotate, Name: "key rotation"},
	{Ability: AbleToRejoin, Name: "links that outlast a missed rotation, and an unaided return to a restored controller"},
	{Ability: AbleToBudget, Name: "a limit on airtime, without which faint neighbours can jam a radio"},
	{Ability: AbleToIdentifyLinks, Name: "a planned choice among parallel links"},
	{Ability: AbleToBeAssigned, Name: "names and networks from the controller"},
	{Ability: AbleToLeadOut, Name: "a planned choice of gateway, and fair shares", Mode: ModeBridge},
	{Ability: AbleToTestSpeed, Name: "tests by `copse speed`"},
	{Ability: AbleToShare, Name: "fair shares", Mode: ModeRoute},
	{Ability: AbleToListClients, Name: "`copse clients`, and ARP, neighbour discovery and DHCP that are not flooded", Mode: ModeBridge},
	{Ability: AbleToSegment, Name: "further segments, which end at a relay that lacks them", Mode: ModeBridge},
	{Ability: AbleToTakeSettings, Name: "settings from `copse node set`"},
}

// AllAbilities returns those of this build.
func AllAbilities() (all Abilities) {
	for _, f := range Features {
		all |= f.Ability
	}
	return all
}
