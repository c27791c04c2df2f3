package nn

import (
	"math"

	"github.com/sedulity-chain/sedulity/internal/kernel"
)

// fillShare of a batch's root mean square is about the size of the noise that replaces its zeros.
const fillShare = 0x1p-6

// fill gives kernel.Key.Fill for a batch, judging by its first panel. Without it
// the zeros of relu and maxpool2d would leave most of a CNN's multiply-adds dead,
// and a miner could win several times as often from a state that has none.
func (e *engine) fill(batch []float32, features int) float32 {
	if !e.dither {
		return 0
	}
	w, b := e.team.workers[0], e.batch(features).panel(0)
	lanes := zeroed(w.scratch[:b.width])
	w.AddTimes(b.extent(), lanes, b.view(batch), b.view(batch))
	sum := 0.0
	for _, lane := range lanes.Data[:b.live] {
		sum += float64(lane)
	}
	const exponentBits = 0xff << 23
	size := kernel.Flush(float32(math.Sqrt(sum/float64(features*b.live)) * fillShare))
	return math.Float32frombits(math.Float32bits(size) & exponentBits)
}

func fillCost(features, samples int) int64 { return passCost(1, features, min(samples, panelWidth)) }
