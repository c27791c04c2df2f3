package nn

import "slices"

// sequence runs layers one after another.
type sequence struct {
	layers []layer
	frozen int // the first layers, which come before any that learns and need no gradient
}

func (s *sequence) add(l layer, needsGradient bool) {
	s.layers = append(s.layers, l)
	if !needsGradient {
		s.frozen++
	}
	// ReLU and a maximum commute, and after the pool there is less to rectify.
	if n := len(s.layers); n > 1 {
		rectifier, afterReLU := s.layers[n-2].(*relu)
		if pool, isMaximum := l.(*maxPool); afterReLU && isMaximum {
			rectifier.features = pool.out.features()
			s.layers[n-2], s.layers[n-1] = pool, rectifier
		}
	}
}

func (s *sequence) forward(x []float32) []float32 {
	for _, l := range s.layers {
		x = l.forward(x)
	}
	return x
}

func (s *sequence) backward(dy []float32) []float32 {
	for _, l := range slices.Backward(s.layers[s.frozen:]) {
		dy = l.backward(dy)
	}
	return dy
}

func (s *sequence) cost(samples int) (total int64) {
	for _, l := range s.layers {
		total += l.cost(samples)
	}
	return total
}
