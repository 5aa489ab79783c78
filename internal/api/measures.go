package api

// Traffic is a smoothed rate in each direction, in Mbit/s, as the node sees it.
type Traffic struct {
	In  float64 `json:"in"`
	Out float64 `json:"out"`
}

// Position is a place on the Earth, in degrees.
type Position struct {
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
}

// Objectives are what the plans aim for. Forest is empty in bridge mode.
type Objectives struct {
	Backbone string `json:"backbone"`
	Forest   string `json:"forest,omitempty"`
}

// HeldBack is a feature, and the online nodes whose agents are too old for it.
type HeldBack struct {
	Feature string   `json:"feature"`
	Nodes   []NodeID `json:"nodes"`
}

// Interface is one of a node's mesh interfaces.
type Interface struct {
	Name string `json:"name"`
	MAC  string `json:"mac,omitempty"`
	// Frequency is absent for a wire, and where it is unknown.
	Frequency int `json:"frequency_mhz,omitempty"`
	// Speed is what a full-duplex Ethernet port has negotiated.
	Speed int `json:"speed_mbit,omitempty"`
}
