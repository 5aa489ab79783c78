package radio

import (
	"cmp"
	"encoding/binary"
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/nlsocket"
)

// attributes are one level of a netlink message, which is in the machine's byte order.
// An attribute that is absent, or of an unexpected size, reads as zero.
type attributes map[uint16][]byte

// parseAttributes keeps those that come before any damage.
func parseAttributes(data []byte) attributes {
	all := attributes{}
	nlsocket.EachAttribute(data, func(kind uint16, value []byte) { all[kind] = value })
	return all
}

func (a attributes) nested(kind uint16) attributes { return parseAttributes(a[kind]) }

func (a attributes) number(kind uint16) uint64 {
	switch data := a[kind]; len(data) {
	case 1:
		return uint64(data[0])
	case 2:
		return uint64(binary.NativeEndian.Uint16(data))
	case 4:
		return uint64(binary.NativeEndian.Uint32(data))
	case 8:
		return binary.NativeEndian.Uint64(data)
	}
	return 0
}

func (a attributes) mac() ([6]byte, error) {
	if len(a[unix.NL80211_ATTR_MAC]) != 6 {
		return [6]byte{}, errors.New("a station has no address")
	}
	return [6]byte(a[unix.NL80211_ATTR_MAC]), nil
}

func parseStation(message attributes) (Station, error) {
	mac, err := message.mac()
	if err != nil {
		return Station{}, err
	}
	info := message.nested(unix.NL80211_ATTR_STA_INFO)
	rate := info.nested(unix.NL80211_STA_INFO_TX_BITRATE)
	_, meshed := info[unix.NL80211_STA_INFO_PLINK_STATE]
	return Station{
		MAC:      mac,
		Unpeered: meshed && info.number(unix.NL80211_STA_INFO_PLINK_STATE) != unix.NL80211_PLINK_ESTAB,
		Signal:   int(int8(cmp.Or(info.number(unix.NL80211_STA_INFO_SIGNAL_AVG), info.number(unix.NL80211_STA_INFO_SIGNAL)))),
		// The kernel counts bit rates in 100 kbit/s, and throughput in kbit/s.
		BitRate:    float64(cmp.Or(rate.number(unix.NL80211_RATE_INFO_BITRATE32), rate.number(unix.NL80211_RATE_INFO_BITRATE))) / 10,
		Throughput: float64(info.number(unix.NL80211_STA_INFO_EXPECTED_THROUGHPUT)) / 1000,
		Packets:    info.number(unix.NL80211_STA_INFO_TX_PACKETS),
		Retries:    info.number(unix.NL80211_STA_INFO_TX_RETRIES),
		Failures:   info.number(unix.NL80211_STA_INFO_TX_FAILED),
		connected:  time.Duration(info.number(unix.NL80211_STA_INFO_CONNECTED_TIME)) * time.Second,
	}, nil
}
