package wireless

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
	"unicode/utf16"

	"github.com/copse-mesh/copse/driver/radio"
)

const (
	// staleAfter is how long a file of figures may go unwritten.
	staleAfter   = 30 * time.Second
	mostFileSize = 256 << 10
	mostMbit     = 1e6
)

// row is one neighbour in a file of figures.
type row struct {
	Interface string
	MAC       string
	Signal    float64
	BitRate   float64
	Packets   float64
	Retries   float64
}

// File follows the file that --link-figures names.
type File struct {
	Path string

	// modified is the file's time, and changedAt when that was last seen to change.
	modified, changedAt time.Time
	// last is its last sound content, and faults counts the readings since.
	last   map[string][]radio.Station
	faults int
}

// Read returns the stations on each interface. One bad reading is overlooked, as it may have caught the writer at work.
func (f *File) Read(now time.Time) (map[string][]radio.Station, error) {
	stations, err := f.read(now)
	if err == nil {
		f.last, f.faults = stations, 0
	} else if f.faults++; f.faults > 1 || f.last == nil {
		return nil, fmt.Errorf("the link figures in %s are not used: %w", f.Path, err)
	}
	return f.last, nil
}

func (f *File) read(now time.Time) (map[string][]radio.Station, error) {
	file, err := os.OpenFile(f.Path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // a pipe must not hold it up
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("it is not a plain file")
	}
	// A router's clock is often set long after it starts, so it dates only the first reading.
	if modified := info.ModTime(); f.changedAt.IsZero() {
		f.modified, f.changedAt = modified, now.Add(-max(now.Sub(modified), 0))
	} else if !modified.Equal(f.modified) {
		f.modified, f.changedAt = modified, now
	}
	if now.Sub(f.changedAt) > staleAfter {
		return nil, fmt.Errorf("the file is stale, as it has not been written for %v; is its writer running?", staleAfter)
	}
	text, err := io.ReadAll(io.LimitReader(file, mostFileSize+1))
	if err != nil {
		return nil, err
	}
	return parseFigures(text)
}

func parseFigures(text []byte) (map[string][]radio.Station, error) {
	if len(text) > mostFileSize {
		return nil, fmt.Errorf("the file is over %d kB", mostFileSize>>10)
	}
	if text = bytes.Trim(asUTF8(text), "\ufeff\x1a\x00 \t\r\n"); len(text) == 0 {
		return nil, errors.New("the file is empty; write [] if there are no neighbours")
	}
	list, err := parseJSON(text)
	if err != nil {
		return nil, fmt.Errorf("it is not JSON: %w", err)
	}
	stations := map[string][]radio.Station{}
	if list.kind() == "null" { // as a script's empty list may be written
		return stations, nil
	}
	if list.kind() != "list" || slices.ContainsFunc(list.parts(), func(entry value) bool { return entry.kind() != "object" }) {
		return nil, errors.New(`it is not a JSON list of objects, such as [{"interface": "mesh0", "mac": ...}]`)
	}
	for i, entry := range list.parts() {
		var station radio.Station
		r, err := readRow(entry)
		if err == nil {
			station, err = r.station()
		}
		if err != nil {
			return nil, fmt.Errorf("entry %d: %w", i+1, err)
		}
		stations[r.Interface] = append(stations[r.Interface], station)
	}
	return stations, nil
}

// readRow passes over fields that it does not know, and those that are null.
func readRow(object value) (r row, err error) {
	texts := map[string]*string{"interface": &r.Interface, "mac": &r.MAC}
	numbers := map[string]*float64{"signal_dbm": &r.Signal, "bitrate_mbit": &r.BitRate, "tx_packets": &r.Packets, "tx_retries": &r.Retries}
	for field := range slices.Chunk(object.parts(), 2) {
		switch name, v := strings.ToLower(field[0].text()), field[1]; {
		case v.kind() == "null" || texts[name] == nil && numbers[name] == nil:
		case v.kind() == "string" && texts[name] != nil:
			*texts[name] = v.text()
		case v.kind() == "number" && numbers[name] != nil:
			if *numbers[name], err = strconv.ParseFloat(string(v), 64); err != nil {
				return r, fmt.Errorf("%s is too large", name)
			}
		default:
			return r, fmt.Errorf("%s cannot be a %s", name, v.kind())
		}
	}
	return r, nil
}

// asUTF8 undoes the UTF-16 that Windows' shells write.
func asUTF8(text []byte) []byte {
	low := 0
	if bytes.HasPrefix(text, []byte{0xfe, 0xff}) {
		low = 1
	} else if !bytes.HasPrefix(text, []byte{0xff, 0xfe}) {
		return text
	}
	units := make([]uint16, len(text)/2)
	for i := range units {
		units[i] = uint16(text[2*i+low]) | uint16(text[2*i+1-low])<<8
	}
	return []byte(string(utf16.Decode(units)))
}

func (r row) station() (radio.Station, error) {
	mac, err := net.ParseMAC(r.MAC)
	switch {
	case r.Interface == "":
		return radio.Station{}, errors.New("it names no interface")
	case err != nil || len(mac) != 6:
		return radio.Station{}, fmt.Errorf("mac %.40q is not an address such as 02:00:00:00:00:01", r.MAC)
	case r.Signal > 0 || r.Signal < -127:
		return radio.Station{}, errors.New("signal_dbm is not between -127 and 0")
	case r.BitRate < 0 || r.BitRate > mostMbit:
		return radio.Station{}, errors.New("bitrate_mbit is not between 0 and a million")
	case min(r.Packets, r.Retries) < 0 || max(r.Packets, r.Retries) >= 1<<63:
		return radio.Station{}, errors.New("tx_packets and tx_retries must be counts")
	}
	return radio.Station{MAC: [6]byte(mac), Signal: int(r.Signal - 0.5), BitRate: r.BitRate, Packets: uint64(r.Packets), Retries: uint64(r.Retries)}, nil
}
