package request

import (
	"math"
	"slices"

	"github.com/sedulity-chain/sedulity/internal/dataset"
	"github.com/sedulity-chain/sedulity/internal/nn"
	"github.com/sedulity-chain/sedulity/internal/work/training"
)

// fitScaling standardises inputs and targets by the training rows alone.
func (t *trainingTask) fitScaling(model *Model, train *dataset.Set, base *base) {
	features := train.Features()
	model.Offset, model.Scale = make([]float32, features), slices.Repeat([]float32{1}, features)
	model.OutputScale = 1
	if t.Data.Standardize == nil && t.adoptScaling(base, model) || !valueOr(t.Data.Standardize, true) {
		return
	}
	groups, unit := features, "feature"
	if len(model.Input) == 3 {
		groups, unit = model.Input[0], "channel"
	}
	var spreads []spread
	if train.Bytes != nil {
		spreads = measureBytes(train.Bytes, groups, features/groups)
	} else {
		spreads = measureFloats(train.Floats, groups, features/groups)
	}
	for f := range features {
		model.Offset[f], model.Scale[f] = spreads[f/(features/groups)].scaling()
	}
	t.notef("Each %s is standardised.", unit)
	if train.Targets != nil {
		target := measureFloats(train.Targets, 1, 1)[0]
		model.OutputOffset = float32(target.mean)
		if target.deviation > leastDeviation {
			model.OutputScale = float32(target.deviation)
		}
	}
}

// spread describes the values of a feature, or of all features of a channel.
type spread struct {
	mean, deviation float64
	graded          bool // has a value other than 0 and 1
}

// leastDeviation keeps a scale well inside float32.
const leastDeviation = 1e-30

func (s spread) scaling() (offset, scale float32) {
	switch {
	case s.deviation <= leastDeviation:
		// Nothing can be learnt from a constant, so another value must not sway a prediction.
		return float32(s.mean), 0
	case !s.graded:
		// Dividing by the deviation would turn a rare category into an outlier.
		return float32(s.mean), 1
	}
	return float32(s.mean), float32(1 / s.deviation)
}

// measureFloats takes rows that are each so many groups of width values. The
// conversions keep products from being fused, so every processor gives the same bits.
func measureFloats(values []float32, groups, width int) []spread {
	spreads := make([]spread, groups)
	count := float64(len(values) / groups)
	for row := range slices.Chunk(values, groups*width) {
		for g := range spreads {
			for _, value := range row[g*width:][:width] {
				spreads[g].mean += float64(value)
				spreads[g].graded = spreads[g].graded || value != 0 && value != 1
			}
		}
	}
	for g := range spreads {
		// Rounded like the values, so that a constant is its own mean.
		spreads[g].mean = float64(float32(spreads[g].mean / count))
	}
	for row := range slices.Chunk(values, groups*width) {
		for g := range spreads {
			for _, value := range row[g*width:][:width] {
				distance := float64(value) - spreads[g].mean
				spreads[g].deviation += float64(distance * distance)
			}
		}
	}
	for g := range spreads {
		spreads[g].deviation = math.Sqrt(spreads[g].deviation / count)
	}
	return spreads
}

// measureBytes is measureFloats in one pass, since sums of bytes are exact.
func measureBytes(values []uint8, groups, width int) []spread {
	sums, squares := make([]uint64, groups), make([]uint64, groups)
	for row := range slices.Chunk(values, groups*width) {
		for g := range sums {
			var sum, square uint64
			for _, value := range row[g*width:][:width] {
				sum += uint64(value)
				square += uint64(value) * uint64(value)
			}
			sums[g] += sum
			squares[g] += square
		}
	}
	spreads := make([]spread, groups)
	count := float64(len(values) / groups)
	for g := range spreads {
		mean := float64(sums[g]) / count
		variance := max(float64(squares[g])/count-float64(mean*mean), 0)
		spreads[g] = spread{mean: mean, deviation: math.Sqrt(variance), graded: squares[g] != sums[g]}
	}
	return spreads
}

// heldOut puts test rows in the same form as training rows, but with labels as they are.
func (m *Model) heldOut(rows *dataset.Set) *training.Data {
	return &training.Data{
		Rows: rows.Rows, Offset: m.Offset, Scale: m.Scale,
		Bytes: rows.Bytes, Floats: rows.Floats, Labels: rows.Labels, Targets: rows.Targets,
	}
}

// rowsOf gives training rows, with labels in the form that the loss takes.
func (m *Model) rowsOf(rows *dataset.Set) *training.Data {
	data := m.heldOut(rows)
	switch classes := len(m.Schema.Classes); {
	case classes == 0:
		data.Targets = make([]float32, rows.Rows)
		for row, target := range rows.Targets {
			data.Targets[row] = float32((float64(target) - float64(m.OutputOffset)) / float64(m.OutputScale))
		}
	case m.Loss == nn.MSE:
		data.Labels, data.Targets = nil, make([]float32, rows.Rows*classes)
		for row, label := range rows.Labels {
			data.Targets[row*classes+int(label)] = 1
		}
	}
	return data
}
