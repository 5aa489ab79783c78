package api

import "time"

// Health is the state of the whole mesh in a few words.
type Health struct {
	Level Level `json:"level"`
	// Headline is the worst that is so, such as "no Internet" or "3 routers out of reach".
	Headline string `json:"headline"`
}

// Level says how much users suffer.
type Level string

// The levels.
const (
	// LevelGood is settled, with no problem.
	LevelGood Level = "good"
	// LevelWarning needs attention or patience, but every router is served.
	LevelWarning Level = "warning"
	// LevelAlarm means that routers are missing, or have no way to the Internet.
	LevelAlarm Level = "alarm"
	// LevelUnknown means that no router has reported yet.
	LevelUnknown Level = "unknown"
)

// Cut is one failure, and the routers that it has taken from the controller's sight.
type Cut struct {
	// Text says what has failed, as far as the evidence shows.
	Text string `json:"text"`
	// Router is the one that has failed. It is absent if a link may have failed instead.
	Router NodeID `json:"router,omitempty"`
	// Links led to the routers, each from the side that remains.
	Links []LinkRef `json:"links"`
	Nodes []NodeID  `json:"nodes"`
	// Since is when the last of them was seen.
	Since time.Time `json:"since,omitzero"`
}

// LinkRef names a link. Its id alone does not, as that is unique only between two nodes.
type LinkRef struct {
	ID   LinkID  `json:"id,omitempty"`
	From LinkEnd `json:"from"`
	To   LinkEnd `json:"to"`
}
