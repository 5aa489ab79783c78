package wire

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/internal/wire/cbor"
)

const (
	// MaxSettings is in bytes, as each of a router's reports carries its settings.
	MaxSettings = 1024
	// TrialTime is how long an agent waits for the word to keep new settings, before it undoes them.
	TrialTime = 40 * time.Second

	settingsPrefix = "copsesettings1-"
)

// Setting is a flag of the agent and one value, as FLAG=VALUE.
type Setting string

// Flag is the flag's name.
func (s Setting) Flag() string {
	flag, _, _ := strings.Cut(string(s), "=")
	return flag
}

// Value is empty for a list with nothing in it.
func (s Setting) Value() string {
	_, value, _ := strings.Cut(string(s), "=")
	return value
}

// Settings take the place of the flags that they name. A list has one for each value. They are never edited once shared.
type Settings []Setting

// Of returns those of one flag.
func (s Settings) Of(flag string) (found Settings) {
	for _, setting := range s {
		if setting.Flag() == flag {
			found = append(found, setting)
		}
	}
	return found
}

// Size counts bytes, as [MaxSettings] does.
func (s Settings) Size() (bytes int) {
	for _, setting := range s {
		bytes += len(setting) + 1
	}
	return bytes
}

// Changes lists the flags that differ in next.
func (s Settings) Changes(next Settings) (flags []string) {
	for _, list := range [...]Settings{next, s} {
		for _, setting := range list {
			if flag := setting.Flag(); !slices.Contains(flags, flag) && !slices.Equal(s.Of(flag), next.Of(flag)) {
				flags = append(flags, flag)
			}
		}
	}
	return flags
}

func (s Settings) String() string {
	words := make([]string, len(s))
	for i, setting := range s {
		words[i] = string(setting)
	}
	return strings.Join(words, " ")
}

// TrialID is never zero, and new for each trial of one router.
type TrialID uint32

// Trial is the controller's latest word on a change of one router's settings. To repeat it does no harm.
type Trial struct {
	ID TrialID `cbor:"1,keyasint"`
	// Settings replace all that the router has kept.
	Settings Settings `cbor:"2,keyasint,omitempty"`
	// With neither Keep nor Undo, they are to be tried.
	Keep bool `cbor:"3,keyasint,omitempty"`
	Undo bool `cbor:"4,keyasint,omitempty"`
}

// TrialStage is how far a trial has come.
type TrialStage uint8

// The stages. Each keeps its number for ever.
const (
	// TrialRunning has the new settings in force.
	TrialRunning TrialStage = iota + 1
	// TrialSound has had them in force for a while with no harm that the router can see, and waits for the controller's word.
	TrialSound
	TrialKept
	// TrialRefused never had them in force.
	TrialRefused
	// TrialHarmful was undone for harm that the router saw.
	TrialHarmful
	// TrialUnanswered was undone as the controller's word did not come, and TrialCancelled as it did.
	TrialUnanswered
	TrialCancelled
)

// Open reports whether the settings are on trial.
func (s TrialStage) Open() bool { return s == TrialRunning || s == TrialSound }

// Remote is how an agent stands with settings from afar.
type Remote struct {
	// Refused means that the router's owner allows none.
	Refused bool `cbor:"1,keyasint,omitempty"`
	// Kept have passed their trial.
	Kept Settings `cbor:"2,keyasint,omitempty"`
	// The rest is of the last trial in this run of the agent.
	Trial  TrialID    `cbor:"3,keyasint,omitempty"`
	Stage  TrialStage `cbor:"4,keyasint,omitempty"`
	Reason string     `cbor:"5,keyasint,omitempty"`
	// Behind are the router's children in either tree, as an open trial began.
	Behind []NodeID `cbor:"6,keyasint,omitempty"`
}

// Equal leaves out what cannot change within a trial.
func (r *Remote) Equal(other *Remote) bool {
	return r.Trial == other.Trial && r.Stage == other.Stage && slices.Equal(r.Kept, other.Kept)
}

func (r *Remote) check() error {
	return errors.Join(atMost("bytes of settings", r.Kept.Size(), MaxSettings), atMost("bytes of reason", len(r.Reason), MaxText), atMost("children", len(r.Behind), MaxLinks))
}

func (t *Trial) check() error {
	if t == nil {
		return nil
	}
	return atMost("bytes of settings", t.Settings.Size(), MaxSettings)
}

// KeptSettings is what a router has on its flash.
type KeptSettings struct {
	// Controller is whose they are, as a state folder can outlive a router's membership of one mesh.
	Controller PublicKey `cbor:"1,keyasint"`
	Settings   Settings  `cbor:"2,keyasint,omitempty"`
	// Replaced is what the router's own flags said in their place.
	Replaced Settings `cbor:"3,keyasint,omitempty"`
}

// WriteSettings stores them, as [ReplaceSecret] does.
func WriteSettings(path string, kept KeptSettings) error {
	return ReplaceSecret(path, settingsPrefix+armour(cbor.Marshal(kept)))
}

// ReadSettings returns none if the file is missing, or is another controller's.
func ReadSettings(path string, controller PublicKey) (KeptSettings, error) {
	var kept KeptSettings
	if err := readRecord(path, settingsPrefix, &kept); err != nil || kept.Controller != controller {
		return KeptSettings{}, err
	}
	return kept, nil
}
