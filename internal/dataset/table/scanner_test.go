package table

import (
	"bytes"
	"encoding/csv"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func TestScannerReadsWhatEncodingCSVWrites(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	pieces := []string{"a", "7", "é", ",", ";", "\t", `"`, "\n", " ", "#"}
	for _, separator := range ",;\t" {
		want := make([][]string, 5000) // several buffers' worth
		for i := range want {
			for range 2 + random.IntN(5) {
				var text string
				for range random.IntN(8) {
					text += pieces[random.IntN(len(pieces))]
				}
				want[i] = append(want[i], strings.TrimSpace(text))
			}
		}
		var file bytes.Buffer
		writer := csv.NewWriter(&file)
		writer.Comma = separator
		if err := writer.WriteAll(want); err != nil {
			t.Fatal(err)
		}
		row, wantLine := 0, 1
		err := newScanner(byte(separator)).scan(iotest.HalfReader(&file), func(line int, cells [][]byte) error {
			if line != wantLine || !slices.EqualFunc(cells, want[row], func(a []byte, b string) bool { return string(a) == b }) {
				t.Fatalf("line %d is %q, want line %d, %q", line, cells, wantLine, want[row])
			}
			wantLine += 1 + strings.Count(strings.Join(want[row], ""), "\n")
			row++
			return nil
		})
		if err != nil || row != len(want) {
			t.Fatalf("read %d of %d rows: %v", row, len(want), err)
		}
	}
}
