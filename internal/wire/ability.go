package wire

// Abilities are what an agent can do beyond the first release, which announces none.
type Abilities uint32

// Has reports whether all the wanted abilities are there.
func (a Abilities) Has(wanted Abilities) bool { return a&wanted == wanted }

// Each ability keeps its bit for ever.
const (
	// AbleToMeasure reports traffic, and more of each link than its cost.
	AbleToMeasure Abilities = 1 << 0
	// AbleToSteer sends a packet to a gateway that can carry it, and keeps a connection with its gateway.
	AbleToSteer Abilities = 1 << 1
	// AbleToName takes the names of the routers around it.
	AbleToName Abilities = 1 << 6
	// AbleToShortcut follows and passes on shortcuts.
	AbleToShortcut Abilities = 1 << 2
	// AbleToRotate takes a new mesh key and new ranges, and passes on key requests for its neighbours.
	AbleToRotate Abilities = 1 << 7
	// AbleToRejoin keeps a former mesh key for neighbours that lag, and sends its manifest in key requests.
	AbleToRejoin Abilities = 1 << 17
	// AbleToBudget keeps what it sends within a fixed share of the air.
	AbleToBudget Abilities = 1 << 8
	// AbleToIdentifyLinks reports a [LinkID] for each link, and follows a plan's choice among parallel ones.
	AbleToIdentifyLinks Abilities = 1 << 9
	// AbleToLeadOut keeps a forest in bridge mode too, and leads frames for the gateways' shared address up it.
	AbleToLeadOut Abilities = 1 << 18
	// AbleToShare answers polls, and holds routers to their fair shares.
	AbleToShare Abilities = 1 << 14
	// AbleToListClients counts its clients, answers a [ClientQuery], and answers their requests itself.
	AbleToListClients Abilities = 1 << 20
	// AbleToTestSpeed follows a [SpeedOrder].
	AbleToTestSpeed Abilities = 1 << 27
	// AbleToSegment carries further segments beside the main one.
	AbleToSegment Abilities = 1 << 22
	// AbleToBeAssigned keeps an [Assignment], and fences off [GuestNetworks].
	AbleToBeAssigned Abilities = 1 << 23
	// AbleToTakeSettings tries settings from afar, and keeps or undoes them.
	AbleToTakeSettings Abilities = 1 << 25
)
