package configs

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// tileHost is what a Content-Security-Policy can name.
var tileHost = regexp.MustCompile(`^[A-Za-z0-9.-]+(:[0-9]+)?$`)

func checkTiles(template string) error {
	if template == "" {
		return nil
	}
	u, err := url.Parse(template)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.User != nil || !tileHost.MatchString(u.Host) ||
		!strings.Contains(template, "{z}") || !strings.Contains(template, "{x}") || !strings.Contains(template, "{y}") {
		return fmt.Errorf("map_tiles: %q is not a URL with one host, such as https://tiles.example.org/{z}/{x}/{y}.png", template)
	}
	return nil
}

type optionalLocation struct{ to **topology.Position }

func (o optionalLocation) Set(text string) error {
	at, err := wire.ParseLocation(text)
	*o.to = &topology.Position{X: at.Longitude, Y: at.Latitude, Geographic: true}
	return err
}
