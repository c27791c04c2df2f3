package mask

import (
	"crypto/rand"
	"fmt"
	"math"

	"github.com/sedulity-chain/sedulity/internal/nn"
	"github.com/sedulity-chain/sedulity/internal/work/matmul"
)

const (
	maxVectors = 4
	// What an honest row may be off by, relative to its size: 32 times the most that
	// dither moves a value, and a rounding allowance for each addition on the way.
	ditherTolerance   = 0x1p-35
	roundingTolerance = 0x1p-50
)

// Check is Freivalds' check that z is the product of the masked operands: for a few
// random vectors v, Z v must be X (Y v). They are drawn now, so no prover knew them.
func Check(s matmul.Shape, o matmul.Operands, z []float64) error {
	var seed [32]byte
	_, _ = rand.Read(seed[:]) // never fails
	v := randomThin(nn.NewRand(seed), s.Columns, min(maxVectors, rankOf(s)))
	got, want := times(z, v), transposedTimes(o.Left, times(o.Right, v))
	tolerance := ditherTolerance + roundingTolerance*float64(s.Terms+s.Columns)
	for row, squares := range squaredTerms(s, o) {
		for i, value := range got.row(row) {
			if off := math.Abs(value - want.row(row)[i]); !(off <= tolerance*math.Sqrt(squares)) {
				return fmt.Errorf("row %d fails Freivalds' check", row+1)
			}
		}
	}
	return nil
}

// squaredTerms sums, for each row of the product, the squares of all its terms.
func squaredTerms(s matmul.Shape, o matmul.Operands) []float64 {
	sums := make([]float64, s.Rows)
	for term := range s.Terms {
		var right float64
		for _, y := range o.Right[term*s.Columns:][:s.Columns] {
			right += y * y
		}
		for row, x := range o.Left[term*s.Rows:][:s.Rows] {
			sums[row] += x * x * right
		}
	}
	return sums
}
