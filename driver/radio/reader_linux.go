package radio

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/nlsocket"
)

// ErrNoRadio means that the interface is not wireless, or that the kernel has no wireless stack.
var ErrNoRadio = errors.New("no radio")

// Reader reads one interface, again and again. It is not safe for concurrent use.
type Reader struct {
	// Index is the kernel's number for the interface.
	Index int

	earlier []Station
}

// Read returns the interface's present state.
func (r *Reader) Read() (Reading, error) {
	s, err := dial()
	if err != nil {
		return Reading{}, err
	}
	defer s.Close()
	described, err := s.ask(unix.NL80211_CMD_GET_INTERFACE, r.Index, 0)
	if errors.Is(err, unix.ENODEV) || err == nil && len(described) == 0 {
		return Reading{}, ErrNoRadio
	} else if err != nil {
		return Reading{}, fmt.Errorf("read the radio's mode: %w", err)
	}
	reading := Reading{Frequency: uint32(described[0].number(unix.NL80211_ATTR_WIPHY_FREQ))}
	if described[0].number(unix.NL80211_ATTR_IFTYPE) == unix.NL80211_IFTYPE_MESH_POINT {
		// Not every driver has mesh settings to show.
		if settings, err := s.ask(unix.NL80211_CMD_GET_MESH_CONFIG, r.Index, 0); err == nil && len(settings) > 0 {
			mesh := settings[0].nested(unix.NL80211_ATTR_MESH_CONFIG)
			reading.Forwarding = mesh.number(unix.NL80211_MESHCONF_FORWARDING) != 0
			reading.DiscoversPaths = mesh[unix.NL80211_MESHCONF_NOLEARN] != nil && mesh.number(unix.NL80211_MESHCONF_NOLEARN) == 0
		}
	}
	if reading.Stations, err = r.stations(s); err != nil {
		return Reading{}, fmt.Errorf("read the radio's stations: %w", err)
	}
	return reading, nil
}

func (r *Reader) stations(s session) ([]Station, error) {
	messages, err := s.ask(unix.NL80211_CMD_GET_STATION, r.Index, unix.NLM_F_DUMP)
	if err != nil && !errors.Is(err, unix.EOPNOTSUPP) {
		return nil, err
	}
	var stations []Station
	for _, message := range messages {
		station, err := parseStation(message)
		if err != nil {
			return nil, err
		}
		if i := slices.IndexFunc(r.earlier, func(e Station) bool { return e.MAC == station.MAC }); i >= 0 {
			station.widen(r.earlier[i])
		}
		stations = append(stations, station)
	}
	r.earlier = stations
	return Locate(r.Index, stations)
}

// Locate returns a copy of an interface's stations, with their addresses filled in.
func Locate(index int, stations []Station) ([]Station, error) {
	if len(stations) == 0 {
		return nil, nil
	}
	addresses, err := linkLocalAddresses(index)
	stations = slices.Clone(stations)
	for i := range stations {
		stations[i].Addresses = addresses[stations[i].MAC]
	}
	return stations, err
}

// SetNoLearn sets mesh_nolearn on an 802.11s interface, with which unicast goes straight to a peer.
func SetNoLearn(index int, on bool) error {
	s, err := dial()
	if err != nil {
		return err
	}
	defer s.Close()
	value := []byte{0}
	if on {
		value[0] = 1
	}
	settings := nl.NewRtAttr(unix.NLA_F_NESTED|unix.NL80211_ATTR_MESH_CONFIG, nil)
	settings.AddRtAttr(unix.NL80211_MESHCONF_NOLEARN, value)
	_, err = s.ask(unix.NL80211_CMD_SET_MESH_CONFIG, index, unix.NLM_F_ACK, settings)
	return err
}

// linkLocalAddresses asks the neighbour table, as an address need not be made from the MAC.
func linkLocalAddresses(index int) (map[[6]byte][]netip.Addr, error) {
	socket, err := nlsocket.Open(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("list neighbours: %w", err)
	}
	defer socket.Close()
	list := nl.NewNetlinkRequest(unix.RTM_GETNEIGH, unix.NLM_F_DUMP)
	header := [unix.SizeofNdMsg]byte{unix.AF_INET6}
	list.AddRawData(header[:])
	addresses := map[[6]byte][]netip.Addr{}
	err = socket.Each(func(entry []byte) { // a struct ndmsg, and attributes
		if len(entry) < unix.SizeofNdMsg || int(binary.NativeEndian.Uint32(entry[4:])) != index {
			return
		}
		fields := parseAttributes(entry[unix.SizeofNdMsg:])
		address, _ := netip.AddrFromSlice(fields[unix.NDA_DST])
		if mac := fields[unix.NDA_LLADDR]; address.IsLinkLocalUnicast() && len(mac) == 6 {
			addresses[[6]byte(mac)] = append(addresses[[6]byte(mac)], address)
		}
	}, list)
	if err != nil && !errors.Is(err, nl.ErrDumpInterrupted) {
		return nil, fmt.Errorf("list neighbours: %w", err)
	}
	return addresses, nil
}

// WatchDepartures calls departed with the interface's index and each link-local
// address of every station that the kernel removes, until ctx ends or it fails.
func WatchDepartures(ctx context.Context, departed func(index int, address netip.Addr)) error {
	s, err := dial()
	if err != nil {
		return err
	}
	err = s.listen(ctx, unix.NL80211_MULTICAST_GROUP_MLME, func(event []byte) {
		if index, mac, ok := parseDeparture(event); ok {
			addresses, _ := linkLocalAddresses(index) // a departure that is missed is left to the caller's timers
			for _, address := range addresses[mac] {
				departed(index, address)
			}
		}
	})
	if ctx.Err() != nil {
		return nil
	}
	return fmt.Errorf("watch stations: %w", err)
}

func parseDeparture(event []byte) (index int, mac [6]byte, ok bool) {
	if len(event) < unix.GENL_HDRLEN || event[0] != unix.NL80211_CMD_DEL_STATION {
		return 0, mac, false
	}
	message := parseAttributes(event[unix.GENL_HDRLEN:])
	mac, err := message.mac()
	return int(message.number(unix.NL80211_ATTR_IFINDEX)), mac, err == nil
}
