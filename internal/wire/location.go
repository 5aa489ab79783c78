package wire

import (
	"fmt"
	"strconv"
	"strings"
)

// ParseLocation reads a latitude and a longitude in degrees, with a comma between them.
func ParseLocation(text string) (Location, error) {
	north, east, _ := strings.Cut(text, ",")
	latitude, badLatitude := strconv.ParseFloat(strings.TrimSpace(north), 64)
	longitude, badLongitude := strconv.ParseFloat(strings.TrimSpace(east), 64)
	if badLatitude != nil || badLongitude != nil {
		return Location{}, fmt.Errorf("%q is not a latitude and a longitude, such as 52.52,13.405", text)
	}
	l := Location{Latitude: latitude, Longitude: longitude}
	return l, l.Check()
}
