// Package checksum computes the Internet checksum (RFC 1071).
package checksum

// Of returns the checksum of the bytes.
func Of(data []byte) uint16 {
	var sum uint32
	for i, b := range data {
		sum += uint32(b) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}
