package radio

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	rtnetlink "github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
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
	messages, err := s.ask(unix.NL80211_CMD_GET_STATION, r.Index, netlink.Dump)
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
	settings, err := netlink.MarshalAttributes([]netlink.Attribute{{Type: unix.NL80211_MESHCONF_NOLEARN, Data: value}})
	if err == nil {
		_, err = s.ask(unix.NL80211_CMD_SET_MESH_CONFIG, index, netlink.Acknowledge, netlink.Attribute{Type: netlink.Nested | unix.NL80211_ATTR_MESH_CONFIG, Data: settings})
	}
	return err
}

// linkLocalAddresses asks the neighbour table, as an address need not be made from the MAC.
func linkLocalAddresses(index int) (map[[6]byte][]netip.Addr, error) {
	// The library's own listing would bring all of its code for links into the agent.
	list := nl.NewNetlinkRequest(unix.RTM_GETNEIGH, unix.NLM_F_DUMP)
	list.AddData(&rtnetlink.Ndmsg{Family: unix.AF_INET6})
	entries, err := list.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWNEIGH)
	if err != nil && !errors.Is(err, rtnetlink.ErrDumpInterrupted) {
		return nil, fmt.Errorf("list neighbours: %w", err)
	}
	addresses := map[[6]byte][]netip.Addr{}
	for _, entry := range entries {
		if len(entry) < unix.SizeofNdMsg || int(binary.NativeEndian.Uint32(entry[4:])) != index { // a struct ndmsg, and attributes
			continue
		}
		fields, _ := nl.ParseRouteAttrAsMap(entry[unix.SizeofNdMsg:]) // one that is malformed has none
		address, _ := netip.AddrFromSlice(fields[unix.NDA_DST].Value)
		if mac := fields[unix.NDA_LLADDR].Value; address.IsLinkLocalUnicast() && len(mac) == 6 {
			addresses[[6]byte(mac)] = append(addresses[[6]byte(mac)], address)
		}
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
	defer s.Close()
	defer context.AfterFunc(ctx, func() { s.Close() })()
	for _, group := range s.family.Groups {
		if group.Name == unix.NL80211_MULTICAST_GROUP_MLME {
			err = s.JoinGroup(group.ID)
		}
	}
	// An overrun loses events, which leaves those departures to the caller's timers.
	for err == nil || errors.Is(err, unix.ENOBUFS) {
		var events []genetlink.Message
		events, _, err = s.Receive()
		for _, event := range events {
			if index, mac, ok := parseDeparture(event); ok {
				addresses, _ := linkLocalAddresses(index) // likewise
				for _, address := range addresses[mac] {
					departed(index, address)
				}
			}
		}
	}
	if ctx.Err() != nil {
		return nil
	}
	return fmt.Errorf("watch stations: %w", err)
}

func parseDeparture(event genetlink.Message) (index int, mac [6]byte, ok bool) {
	if event.Header.Command != unix.NL80211_CMD_DEL_STATION {
		return 0, mac, false
	}
	message, _ := parseAttributes(event.Data) // a damaged one names no station
	mac, err := message.mac()
	return int(message.number(unix.NL80211_ATTR_IFINDEX)), mac, err == nil
}

// session is a socket to nl80211.
type session struct {
	*genetlink.Conn
	family genetlink.Family
}

func dial() (session, error) {
	conn, err := genetlink.Dial(nil)
	if errors.Is(err, unix.EPROTONOSUPPORT) {
		return session{}, ErrNoRadio
	} else if err != nil {
		return session{}, fmt.Errorf("open nl80211: %w", err)
	}
	family, err := conn.GetFamily(unix.NL80211_GENL_NAME)
	if err == nil {
		return session{conn, family}, nil
	}
	conn.Close()
	if errors.Is(err, os.ErrNotExist) {
		return session{}, ErrNoRadio
	}
	return session{}, fmt.Errorf("open nl80211: %w", err)
}

func (s session) ask(command uint8, index int, flags netlink.HeaderFlags, more ...netlink.Attribute) ([]attributes, error) {
	data, err := netlink.MarshalAttributes(append(more,
		netlink.Attribute{Type: unix.NL80211_ATTR_IFINDEX, Data: binary.NativeEndian.AppendUint32(nil, uint32(index))}))
	if err != nil {
		return nil, err
	}
	request := genetlink.Message{Header: genetlink.Header{Command: command, Version: s.family.Version}, Data: data}
	replies, err := s.Execute(request, s.family.ID, netlink.Request|flags)
	if err != nil || flags&netlink.Acknowledge != 0 {
		return nil, err // an acknowledgement has no attributes
	}
	parsed := make([]attributes, len(replies))
	for i, reply := range replies {
		if parsed[i], err = parseAttributes(reply.Data); err != nil {
			return nil, err
		}
	}
	return parsed, nil
}
