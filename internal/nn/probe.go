package nn

import (
	"math"

	"github.com/sedulity-chain/sedulity/internal/kernel"
)

// multiplier is a layer made of products.
type multiplier interface {
	// weight counts its multiply-adds in a step.
	weight(samples int) uint64
	// live tells whether one of them is live. It is called at the start of
	// backward, when all operands are known and no weight has changed.
	live(dy []float32, index uint64) bool
}

// A multiplier's products, in the order in which their multiply-adds are numbered.
const (
	forwardProduct = iota
	weightProduct
	inputProduct
)

func products(inputGradient bool) int {
	if inputGradient {
		return 3
	}
	return 2
}

// probe asks about one multiply-add of the step in hand. The zero probe asks nothing.
type probe struct {
	layer multiplier
	index uint64 // among the layer's multiply-adds
	live  bool
}

func (p *probe) visit(layer multiplier, dy []float32) {
	if p.layer == layer {
		p.live = layer.live(dy, p.index)
	}
}

// probedSum is a chain of multiply-adds, computed both as it is and with the
// top dither bit of one left operand flipped.
type probedSum struct {
	plain, flipped float32
	nonZero        bool
}

func (s *probedSum) add(left, right float32, chosen bool) {
	s.plain = kernel.FMA(left, right, s.plain)
	if chosen {
		s.nonZero = left != 0 && right != 0
		left = math.Float32frombits(math.Float32bits(left) ^ kernel.TopDitherBit)
	}
	s.flipped = kernel.FMA(left, right, s.flipped)
}

func (s *probedSum) live() bool { return s.nonZero && s.plain != s.flipped }

// digit removes the lowest digit of a mixed-radix number and returns it.
func digit(number *uint64, radix int) int {
	d := *number % uint64(radix)
	*number /= uint64(radix)
	return int(d)
}

func ditheredAt(data []float32, position int, key kernel.Key) float32 {
	return key.At(position).Dither(data[position])
}
