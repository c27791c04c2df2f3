package kernel

import (
	"math"

	"github.com/sedulity-chain/sedulity/internal/kernel/frame"
)

// MaxWidth is the most columns of a product.
const MaxWidth = frame.MaxWidth

// Segment is a run of consecutive terms of a product's sums. A convolution
// lists the runs that miss its padding, and so needs no copy of its patches.
type Segment = frame.Segment

// Product describes Rows x Width sums. The sum in row i and column j starts at
// +0 and, for each segment s and each k under s.Terms in turn, takes in
//
//	Left[s.Left + i*LeftRow + k*LeftTerm] * Right[s.Right + k*Width + j]
//
// by a fused multiply-add. The operands must have been through Dither.
type Product struct {
	Rows, Width       int // Width is a multiple of Lanes, at most MaxWidth
	Left              []float32
	LeftRow, LeftTerm int
	Right             []float32
	Segments          []Segment // at least one
	Out               []float32 // [Rows][Width]
	Bias              []float32 // if not nil, Bias[i] is added to the sums of row i
	Accumulate        bool      // the results are added to Out
}

var noBias [frame.TileRows]float32

// Multiply computes p. Each sum enters the transcript before anything is added to it.
func (c *Core) Multiply(p *Product) {
	terms := p.checkBounds()
	if c.set.tiles == nil {
		c.multiplyPortable(p)
		return
	}
	t := &c.tile
	t.Segments, t.SegmentCount = &p.Segments[0], len(p.Segments)
	t.LeftRow, t.LeftTerm, t.Stride = 4*p.LeftRow, 4*p.LeftTerm, 4*p.Width
	t.Bias, t.Accumulate = &noBias[0], 0
	if p.Accumulate {
		t.Accumulate = 1
	}
	// Tiles of nearly equal height: a last one of a row or two would leave the multipliers idle.
	tiles := (p.Rows + frame.TileRows - 1) / frame.TileRows
	height, taller := p.Rows/tiles, p.Rows%tiles
	tile := c.set.tiles[p.Width/Lanes-1]
	t.Right = &p.Right[0]
	for row := 0; row < p.Rows; row += t.Rows {
		t.Rows = height
		if taller > 0 {
			t.Rows++
			taller--
		}
		t.Left, t.Out = &p.Left[row*p.LeftRow], &p.Out[row*p.Width]
		if p.Bias != nil {
			t.Bias = &p.Bias[row]
		}
		t.Ahead, t.AheadStep = c.expected.take(terms, t.Right)
		tile(t)
	}
}

// checkBounds panics where plain Go would, since the assembly checks nothing.
// It returns the number of terms in each sum.
func (p *Product) checkBounds() (terms int) {
	if p.Rows < 1 || p.Width < Lanes || p.Width > MaxWidth || p.Width%Lanes != 0 || p.LeftRow|p.LeftTerm < 0 {
		panic("kernel: malformed product")
	}
	for _, s := range p.Segments {
		if s.Left|s.Right|(s.Terms-1) < 0 {
			panic("kernel: malformed segment")
		}
		_ = p.Left[s.Left+(p.Rows-1)*p.LeftRow+(s.Terms-1)*p.LeftTerm]
		_ = p.Right[s.Right+s.Terms*p.Width-1]
		terms += s.Terms
	}
	_ = p.Out[p.Rows*p.Width-1]
	if p.Bias != nil {
		_ = p.Bias[p.Rows-1]
	}
	return terms
}

func (c *Core) multiplyPortable(p *Product) {
	for i := range p.Rows {
		var storage [MaxWidth]float32
		sums := storage[:p.Width]
		for _, s := range p.Segments {
			for k := range s.Terms {
				addMultiple(sums, p.Left[s.Left+i*p.LeftRow+k*p.LeftTerm], p.Right[s.Right+k*p.Width:])
			}
		}
		out := p.Out[i*p.Width:]
		for j, sum := range sums {
			c.tile.Transcript[j%Lanes] += Mix(sum)
			if p.Bias != nil {
				sum += p.Bias[i]
			}
			if p.Accumulate {
				sum += out[j]
			}
			out[j] = sum
		}
	}
}

// addMultiple sets sums[j] = FMA(left, right[j], sums[j]). With no subnormals
// about, rounding twice is wrong only from exactly half way between two float32s.
func addMultiple(sums []float32, left float32, right []float32) {
	const droppedBits, halfWay = 1<<29 - 1, 1 << 28
	right = right[:len(sums)]
	wideLeft := float64(left)
	for j, sum := range sums {
		wide := wideLeft*float64(right[j]) + float64(sum)
		if math.Float64bits(wide)&droppedBits == halfWay {
			sums[j] = FMA(left, right[j], sum)
		} else {
			sums[j] = float32(wide)
		}
	}
}
