package model

import (
	"math"
	"slices"
	"testing"

	"github.com/sedulity-chain/sedulity/internal/dataset"
)

func TestScaling(t *testing.T) {
	model := new(Model)
	rows := &dataset.Set{Rows: 4, Shape: []int{4}, Targets: []float32{10, 10, 30, 30}, Bytes: []uint8{
		2, 9, 0, 4,
		2, 9, 0, 4,
		6, 9, 0, 0,
		6, 9, 1, 0,
	}}
	floats := *rows
	floats.Bytes = nil
	for _, value := range rows.Bytes {
		floats.Floats = append(floats.Floats, float32(value))
	}
	for _, rows := range []*dataset.Set{rows, &floats} {
		model.Input = []int{4}
		model.Standardise(rows)
		if !slices.Equal(model.Offset, []float32{4, 9, 0.25, 2}) || !slices.Equal(model.Scale, []float32{0.5, 0, 1, 0.5}) ||
			model.OutputOffset != 20 || model.OutputScale != 10 {
			t.Errorf("by feature: %+v", model)
		}
		model.Input = []int{2, 1, 2}
		model.Standardise(rows)
		if !slices.Equal(model.Offset, []float32{6.5, 6.5, 1.125, 1.125}) || model.Scale[1] != float32(1/math.Sqrt(8.25)) {
			t.Errorf("by channel: %+v", model)
		}
	}
}

func TestCellsAreSafeInASpreadsheet(t *testing.T) {
	for text, want := range map[string]string{
		"cat": "cat", "-1": "-1", "+2.5e3": "+2.5e3", "a-b": "a-b", "<=50K": "<=50K",
		"=1+1": "'=1+1", "-1+cmd": "'-1+cmd", " @SUM(A1)": "' @SUM(A1)", "a;=1": "a;'=1", "\t=1": `\t=1`, "\x1b[2J": `\x1b[2J`,
	} {
		if got := safeCell(text); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}
