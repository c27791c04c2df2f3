package matmul

import (
	"encoding/binary"
	"unsafe"
)

const valueBytes = 8

var littleEndian = binary.NativeEndian.Uint16([]byte{1, 0}) == 1

// Bytes gives values as the formats store them, little-endian. It shares their
// memory where the processor allows.
func Bytes(values []float64) []byte {
	if littleEndian {
		return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), valueBytes*len(values))
	}
	raw, _ := binary.Append(nil, binary.LittleEndian, values) // fails only for types of no fixed size
	return raw
}

// values undoes Bytes, for at least one value.
func values(raw []byte) []float64 {
	if first := unsafe.Pointer(&raw[0]); littleEndian && uintptr(first)%valueBytes == 0 {
		return unsafe.Slice((*float64)(first), len(raw)/valueBytes)
	}
	copied := make([]float64, len(raw)/valueBytes)
	_, _ = binary.Decode(raw, binary.LittleEndian, copied) // raw has just their size
	return copied
}
