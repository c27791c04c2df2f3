package dataset

import (
	"encoding/binary"
	"fmt"

	"github.com/sedulity-chain/sedulity/internal/npy"
)

// idxTypes gives NumPy's name for each of IDX's element types.
var idxTypes = map[byte]string{0x08: "u1", 0x09: "i1", 0x0b: ">i2", 0x0c: ">i4", 0x0d: ">f4", 0x0e: ">f8"}

func isIDX(head []byte) bool {
	return len(head) >= 4 && head[0] == 0 && head[1] == 0 && idxTypes[head[2]] != "" && head[3] > 0
}

// parseIDX reads MNIST's format, which isIDX has recognised: two zero bytes, the element
// type, the number of dimensions, each dimension's size, and the elements, all big-endian.
func parseIDX(file []byte) (*npy.Array, error) {
	shape := make([]int, file[3])
	start := 4 + 4*len(shape)
	if len(file) < start {
		return nil, fmt.Errorf("the file is cut short at byte %d, inside its IDX header", len(file))
	}
	for i := range shape {
		if shape[i] = int(binary.BigEndian.Uint32(file[4+4*i:])); shape[i] < 0 {
			return nil, fmt.Errorf("the IDX header claims an absurd size at byte %d", 4+4*i)
		}
	}
	return npy.FromRaw(idxTypes[file[2]], shape, file[start:])
}
