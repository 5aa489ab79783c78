package driver

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Parents that linux/pkt_sched.h sets apart.
const (
	parentRoot    = 0xffffffff
	parentClsact  = 0xfffffff1
	parentIngress = 0xfffffff2
	parentEgress  = 0xfffffff3
)

const (
	listQdiscs  = unix.RTM_GETQDISC
	listClasses = unix.RTM_GETTCLASS
	listFilters = unix.RTM_GETTFILTER

	exclusively = unix.NLM_F_CREATE | unix.NLM_F_EXCL
)

// tcObject names a qdisc, a class or a filter, as a struct tcmsg does.
type tcObject struct {
	link           int
	handle, parent uint32
	// priority and protocol are a filter's.
	priority, protocol uint16
	kind               string
}

func (o tcObject) header() rawBody {
	protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, o.protocol))
	return words(0, uint32(o.link), o.handle, o.parent, uint32(o.priority)<<16|uint32(protocol))
}

// words lays out a struct of 32-bit fields.
func words(values ...uint32) []byte {
	laid := make([]byte, 0, 4*len(values))
	for _, value := range values {
		laid = binary.NativeEndian.AppendUint32(laid, value)
	}
	return laid
}

func (d *Driver) tc(action, flags int, o tcObject, attributes ...*nl.RtAttr) error {
	if o.kind != "" {
		attributes = append(attributes, text(nl.TCA_KIND, o.kind))
	}
	_, err := d.links.do(newRequest(action, flags, o.header(), attributes))
	return err
}

func options(children ...*nl.RtAttr) *nl.RtAttr { return nested(nl.TCA_OPTIONS, children...) }

// listTC lends visit each object with its options. Most kernels list the qdiscs of all interfaces.
func (d *Driver) listTC(what int, of tcObject, visit func(o tcObject, options []byte)) error {
	err := d.list(what, of.header(), func(body []byte) {
		visit(tcObject{
			link: int(numberOf(body[4:])), handle: numberOf(body[8:]), parent: numberOf(body[12:]), priority: uint16(numberOf(body[16:]) >> 16),
			kind: unix.ByteSliceToString(attribute(body, nl.SizeofTcMsg, nl.TCA_KIND)),
		}, attribute(body, nl.SizeofTcMsg, nl.TCA_OPTIONS))
	})
	return ignoring(err, unix.EOPNOTSUPP) // a kernel without traffic control
}

// needingTC explains the error with which the kernel refuses a kind of qdisc, filter or action that it does not know.
func needingTC(module string, err error) error {
	if errors.Is(err, unix.ENOENT) {
		return &missingModule{module, "kmod-sched-core", err}
	}
	return err
}

// missingModule keeps the kernel's error but not its words, which speak of files.
type missingModule struct {
	name, openWrt string
	cause         error
}

func (m *missingModule) Error() string {
	return "the kernel needs the module " + m.name + " (" + m.openWrt + " on OpenWrt)"
}

func (m *missingModule) Unwrap() error { return m.cause }

// u32Key matches the four bytes at an offset from the start of the IP header.
type u32Key struct {
	offset      int
	mask, value uint32
}

// addressOffset is where the IP header has the source or the destination, in the family of the prefix.
func addressOffset(family netip.Prefix, source bool) int {
	offset := 8
	if family.Addr().Is4() {
		offset = 12
	}
	if !source {
		offset += family.Addr().BitLen() / 8
	}
	return offset
}

func prefixKeys(p netip.Prefix, source bool) (keys []u32Key) {
	raw := p.Addr().AsSlice()
	for at := 0; at*8 < p.Bits(); at += 4 {
		mask := ^uint32(0) << max(0, 32-(p.Bits()-at*8))
		keys = append(keys, u32Key{addressOffset(p, source) + at, mask, binary.BigEndian.Uint32(raw[at:]) & mask})
	}
	return keys
}

// selector is a struct tc_u32_sel. With a hash, which says what bits choose a bucket, it leads on to a table; without, it ends the search.
func selector(hash *u32Key, keys ...u32Key) []byte {
	laid := make([]byte, nl.SizeofTcU32Sel, nl.SizeofTcU32Sel+len(keys)*nl.SizeofTcU32Key)
	if laid[2] = byte(len(keys)); hash == nil {
		laid[0] = nl.TC_U32_TERMINAL
	} else {
		binary.NativeEndian.PutUint16(laid[10:], uint16(hash.offset))
		binary.BigEndian.PutUint32(laid[12:], hash.mask)
	}
	for _, key := range keys {
		laid = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(laid, key.mask), key.value)
		laid = append(laid, words(uint32(key.offset), 0)...)
	}
	return laid
}

// inSoftware keeps a filter from a network card, which knows nothing of the queues.
func inSoftware() *nl.RtAttr {
	const u32Flags, skipHardware = 11, 1
	return number(u32Flags, skipHardware)
}
