package radio

import (
	"encoding/binary"
	"errors"
	"math"
	"reflect"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// The messages are laid out by hand in the machine's byte order, as the kernel
// does it. The tests also run as big-endian MIPS.
func attribute(kind uint16, parts ...[]byte) []byte {
	value := slices.Concat(parts...)
	return slices.Concat(u16(uint16(4+len(value))), u16(kind), value, make([]byte, -len(value)&3))
}

func u16(v uint16) []byte { return binary.NativeEndian.AppendUint16(nil, v) }
func u32(v uint32) []byte { return binary.NativeEndian.AppendUint32(nil, v) }
func dBm(v int8) []byte   { return []byte{byte(v)} }

var peer = [6]byte{2, 0, 0, 0, 1, 0}

func stationMessage(info ...[]byte) []byte {
	return slices.Concat(
		attribute(unix.NL80211_ATTR_IFINDEX, u32(7)),
		attribute(unix.NL80211_ATTR_MAC, peer[:]),
		attribute(unix.NL80211_ATTR_STA_INFO|unix.NLA_F_NESTED, info...))
}

func TestParseStation(t *testing.T) {
	for name, c := range map[string]struct {
		info [][]byte
		want Station
	}{
		"everything": {
			[][]byte{
				attribute(unix.NL80211_STA_INFO_SIGNAL, dBm(-70)),
				attribute(unix.NL80211_STA_INFO_SIGNAL_AVG, dBm(-67)),
				attribute(unix.NL80211_STA_INFO_TX_BITRATE, attribute(unix.NL80211_RATE_INFO_BITRATE32, u32(96078))),
				attribute(unix.NL80211_STA_INFO_EXPECTED_THROUGHPUT, u32(46875)),
				attribute(unix.NL80211_STA_INFO_TX_PACKETS, u32(math.MaxUint32)),
				attribute(unix.NL80211_STA_INFO_TX_RETRIES, u32(1<<31)),
				attribute(unix.NL80211_STA_INFO_TX_FAILED, binary.NativeEndian.AppendUint64(nil, 1<<40+3)),
				attribute(unix.NL80211_STA_INFO_PLINK_STATE, []byte{unix.NL80211_PLINK_ESTAB}),
				attribute(unix.NL80211_STA_INFO_CONNECTED_TIME, u32(90)),
			},
			Station{Signal: -67, BitRate: 9607.8, Throughput: 46.875, Packets: math.MaxUint32, Retries: 1 << 31, Failures: 1<<40 + 3, connected: 90 * time.Second},
		},
		"nothing": {},
		"no averages, and a 16-bit rate": {
			[][]byte{
				attribute(unix.NL80211_STA_INFO_SIGNAL, dBm(-70)),
				attribute(unix.NL80211_STA_INFO_SIGNAL_AVG, dBm(0)),
				attribute(unix.NL80211_STA_INFO_TX_BITRATE, attribute(unix.NL80211_RATE_INFO_BITRATE, u16(65))),
			},
			Station{Signal: -70, BitRate: 6.5},
		},
		"listening": {
			[][]byte{attribute(unix.NL80211_STA_INFO_PLINK_STATE, []byte{unix.NL80211_PLINK_LISTEN})},
			Station{Unpeered: true},
		},
		"odd and unknown attributes": {
			[][]byte{
				attribute(unix.NL80211_STA_INFO_TX_PACKETS, []byte{1, 2, 3}),
				attribute(unix.NL80211_STA_INFO_TX_BITRATE, u16(200), u16(1)),
				attribute(999, u32(1)),
				attribute(unix.NL80211_STA_INFO_TX_RETRIES, u32(5)),
			},
			Station{Retries: 5},
		},
	} {
		message := parseAttributes(stationMessage(c.info...))
		c.want.MAC = peer
		if got, err := parseStation(message); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v, %v\nwant %+v", name, got, err, c.want)
		}
	}
}

func TestParseDeparture(t *testing.T) {
	event := append([]byte{unix.NL80211_CMD_DEL_STATION, 1, 0, 0}, stationMessage()...)
	if index, mac, ok := parseDeparture(event); index != 7 || mac != peer || !ok {
		t.Errorf("got %d, %x, %v", index, mac, ok)
	}
	for size := range unix.GENL_HDRLEN + 18 {
		if _, _, ok := parseDeparture(event[:size]); ok {
			t.Errorf("the first %d bytes, which hold no whole address, count as a departure", size)
		}
	}
	event[0] = unix.NL80211_CMD_NEW_STATION
	if _, _, ok := parseDeparture(event); ok {
		t.Error("an arrival counts as a departure")
	}
}

func TestCountersDoNotWrap(t *testing.T) {
	var earlier Station
	for sent := uint64(0); sent < 1<<35; sent += 1<<30 + 12345 {
		s := Station{Packets: sent & math.MaxUint32, connected: earlier.connected + time.Second}
		if s.widen(earlier); s.Packets != sent {
			t.Fatalf("%d packets read as %d", sent, s.Packets)
		}
		earlier = s
	}
}

func TestCountersStartAgain(t *testing.T) {
	for name, earlier := range map[string]Station{
		"the station came back":      {Packets: math.MaxUint32 - 5, connected: time.Hour},
		"the driver reset its count": {Packets: 5000},
	} {
		s := Station{Packets: 10}
		if s.widen(earlier); s.Packets != 10 {
			t.Errorf("%s: 10 packets read as %d", name, s.Packets)
		}
	}
}

func TestLoopbackIsNoRadio(t *testing.T) {
	if _, err := (&Reader{Index: 1}).Read(); !errors.Is(err, ErrNoRadio) {
		t.Errorf("got %v", err)
	}
}

func FuzzParseStation(f *testing.F) {
	f.Add(stationMessage(
		attribute(unix.NL80211_STA_INFO_SIGNAL, dBm(-70)),
		attribute(unix.NL80211_STA_INFO_TX_BITRATE, attribute(unix.NL80211_RATE_INFO_BITRATE32, u32(650)))))
	f.Fuzz(func(t *testing.T, data []byte) {
		message := parseAttributes(data)
		if s, err := parseStation(message); err == nil && min(s.BitRate, s.Throughput) < 0 {
			t.Errorf("got %+v", s)
		}
	})
}
