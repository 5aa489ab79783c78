package imagecmd

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/language"

	"github.com/copse-mesh/copse/internal/textfile"
	"github.com/copse-mesh/copse/internal/wire"
)

// The limits of IEEE 802.11.
const maxSSID, minPassphrase, maxPassphrase = 32, 8, 63

// radarFree are the channels on 5 GHz that a radio need not leave for radar, as some routers would and others not.
var radarFree = []int{36, 40, 44, 48, 149, 153, 157, 161, 165}

type accessPoint struct{ ssid, passphrase string }

type radio struct {
	country, meshID, meshKeyFile string
	channel, width               int
	clients, guests              accessPoint
	open                         bool
}

func (r radio) addRadio(s settings, token wire.Token) error {
	s["ssid"], s["passphrase"], s["guest_ssid"], s["guest_passphrase"] = r.clients.ssid, r.clients.passphrase, r.guests.ssid, r.guests.passphrase
	return errors.Join(r.addCountry(s), r.addChannel(s), r.addMesh(s, token), r.checkAccessPoints())
}

func (r radio) addCountry(s settings) error {
	region, err := language.ParseRegion(r.country)
	if region = region.Canonicalize(); err != nil || !region.IsCountry() {
		return fmt.Errorf("--country %q: give the two letters of the country where the routers are, such as DE", r.country)
	}
	s["country"] = region.String()
	return nil
}

func (r radio) addChannel(s settings) error {
	band, base, widths := "2g", 2407, []int{20}
	switch {
	case slices.Contains(radarFree, r.channel):
		if band, base = "5g", 5000; r.channel != 165 {
			widths = []int{20, 40, 80}
		}
	case r.channel < 1 || r.channel > 13:
		return fmt.Errorf("--channel %d cannot carry a mesh; use 1 to 13, or one that is free of radar: %v", r.channel, radarFree)
	}
	if !slices.Contains(widths, r.width) {
		return fmt.Errorf("--width %d does not suit channel %d; use one of %v", r.width, r.channel, widths)
	}
	s["band"], s["channel"], s["frequency"], s["width"] = band, strconv.Itoa(r.channel), strconv.Itoa(base+5*r.channel), strconv.Itoa(r.width)
	return nil
}

// addMesh derives its defaults from the founding key, so that an image made after a rotation still joins the first.
func (r radio) addMesh(s settings, token wire.Token) error {
	id, key := token.Founding().Derive("radio id"), token.Founding().Derive("radio key")
	s["mesh_id"], s["mesh_key"] = cmp.Or(r.meshID, "copse-"+hex.EncodeToString(id[:3])), hex.EncodeToString(key[:24])
	if r.meshKeyFile != "" {
		var err error
		if s["mesh_key"], err = readPassphrase(r.meshKeyFile); err != nil {
			return fmt.Errorf("--mesh-key-file: %w", err)
		}
	}
	return errors.Join(checkSSID("--mesh-id", s["mesh_id"]), checkPassphrase("--mesh-key-file", s["mesh_key"]))
}

// readPassphrase does not guess whether a space at one end belongs to it, as routers with the wrong one would never join.
func readPassphrase(path string) (string, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return "", err
	}
	lines := slices.DeleteFunc(strings.Split(text, "\n"), func(line string) bool { return strings.TrimSpace(line) == "" })
	if len(lines) != 1 || lines[0] != strings.TrimSpace(lines[0]) {
		return "", fmt.Errorf("%s must hold the passphrase alone, on one line, with no space at either end", path)
	}
	return lines[0], nil
}

func (r radio) checkAccessPoints() error {
	switch {
	case r.clients.ssid != "" && r.clients.passphrase == "" && !r.open:
		return errors.New("--ssid needs a --passphrase, or --open to let anyone reach the mesh's clients")
	case r.open && r.clients.ssid == "":
		return errors.New("--open needs --ssid")
	case r.guests.ssid != "" && r.guests.ssid == r.clients.ssid:
		return errors.New("--guest-ssid must differ from --ssid")
	}
	return errors.Join(r.clients.check("--"), r.guests.check("--guest-"))
}

func (a accessPoint) check(flag string) error {
	if a.passphrase == "" {
		return checkSSID(flag+"ssid", a.ssid)
	} else if a.ssid == "" {
		return fmt.Errorf("%spassphrase needs %[1]sssid", flag)
	}
	return errors.Join(checkSSID(flag+"ssid", a.ssid), checkPassphrase(flag+"passphrase", a.passphrase))
}

func checkSSID(flag, name string) error {
	if len(name) > maxSSID || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("%s %q: use at most %d bytes of text, on one line", flag, name, maxSSID)
	}
	return nil
}

func checkPassphrase(flag, text string) error {
	if len(text) < minPassphrase || len(text) > maxPassphrase || strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		return fmt.Errorf("%s: use %d to %d printable ASCII characters", flag, minPassphrase, maxPassphrase)
	}
	return nil
}
