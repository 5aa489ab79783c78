package wire

import (
	"errors"
	"fmt"
	"math"
	"time"
)

// Traffic is a smoothed rate in each direction, in Mbit/s, as seen from the reporting router.
type Traffic struct {
	In  float64 `cbor:"1,keyasint,omitempty"`
	Out float64 `cbor:"2,keyasint,omitempty"`
}

// ShortRate keeps few enough digits of a rate for it to encode in two bytes, and keeps it within what a message may hold.
func ShortRate(mbit float64) float64 {
	fraction, exponent := math.Frexp(min(mbit, MaxQuantity/2))
	return math.Ldexp(math.Round(fraction*256)/256, exponent)
}

// Quality is what lies behind a link's cost. A zero field is unknown, but for Loss.
type Quality struct {
	// Loss is the share of frames lost, taking the mean of both directions.
	Loss      float64       `cbor:"1,keyasint,omitempty"`
	RoundTrip time.Duration `cbor:"2,keyasint,omitempty"`
	Signal    int8          `cbor:"3,keyasint,omitempty"` // dBm
	BitRate   float64       `cbor:"4,keyasint,omitempty"` // Mbit/s
}

// Location is a place on the Earth, in degrees.
type Location struct {
	Latitude  float64 `cbor:"1,keyasint"`
	Longitude float64 `cbor:"2,keyasint"`
}

// Check reports why the location is nowhere.
func (l Location) Check() error {
	if math.Abs(l.Latitude) <= 90 && math.Abs(l.Longitude) <= 180 {
		return nil
	}
	return fmt.Errorf("%v,%v is not a latitude and a longitude", l.Latitude, l.Longitude)
}

func (t Traffic) check() error {
	return errors.Join(atLeast("traffic", t.In, 0), atLeast("traffic", t.Out, 0))
}

func (q Quality) check() error {
	if q.Loss > 1 || q.RoundTrip < 0 {
		return fmt.Errorf("a link cannot have a loss of %v and a round trip of %v", q.Loss, q.RoundTrip)
	}
	return errors.Join(atLeast("loss", q.Loss, 0), atLeast("bit rate", q.BitRate, 0))
}
