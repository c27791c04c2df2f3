package nn

import (
	"testing"
)

func denseLayer(units int) Layer { return Layer{Type: "dense", Units: units} }

func convLayer(channels, size, stride, padding int) Layer {
	return Layer{Type: "conv2d", Channels: channels, Kernel: size, Stride: stride, Padding: padding}
}

var (
	reluLayer = Layer{Type: "relu"}
	halve     = Layer{Type: "maxpool2d", Size: 2}
)

func sgdSpec(batch int, input []int, layers ...Layer) Spec {
	return Spec{input, layers, Training{Loss: CrossEntropy, Optimizer: SGD, LearningRate: 0.02, Momentum: 0.9, BatchSize: batch}, 1000}
}

func newTestTrainer(tb testing.TB, spec Spec, o Options) *Trainer {
	tb.Helper()
	plan, err := NewPlan(spec)
	if err != nil {
		tb.Fatal(err)
	}
	trainer, err := NewTrainer(plan, o)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(trainer.Close)
	trainer.Init([32]byte{1})
	return trainer
}

func randomBatch(p *Plan, rows int, r *Rand) Batch {
	b := Batch{rows, make([]float32, rows*p.Inputs()), make([]int32, rows), make([]float32, rows*p.Outputs())}
	for i := range b.Inputs {
		b.Inputs[i] = r.signed()
	}
	for i := range b.Labels {
		b.Labels[i] = int32(r.Below(uint64(p.Outputs())))
	}
	for i := range b.Targets {
		b.Targets[i] = r.signed()
	}
	return b
}

func BenchmarkStep(b *testing.B) {
	image := []int{1, 28, 28}
	for _, c := range []struct {
		name string
		spec Spec
	}{
		{"mlp", sgdSpec(128, image, denseLayer(512), reluLayer, denseLayer(256), reluLayer, denseLayer(10))},
		{"cnn", sgdSpec(128, image, convLayer(32, 3, 1, 1), reluLayer, halve, convLayer(64, 3, 1, 1), reluLayer, halve, denseLayer(128), reluLayer, denseLayer(10))},
		{"10mb", sgdSpec(128, image, convLayer(32, 5, 1, 2), reluLayer, halve, convLayer(64, 5, 1, 2), reluLayer, halve, denseLayer(768), reluLayer, denseLayer(10))},
	} {
		b.Run(c.name, func(b *testing.B) {
			t := newTestTrainer(b, c.spec, Options{})
			batch := randomBatch(t.plan, c.spec.Training.BatchSize, NewRand([32]byte{}))
			var tr Transcript
			var r Result
			best := 1e9
			for b.Loop() {
				s := b.Elapsed()
				r, _ = t.Step(0, [32]byte{}, batch, &tr)
				best = min(best, (b.Elapsed() - s).Seconds())
			}
			b.ReportMetric(float64(r.Loss), "loss")
			b.ReportMetric(128/best, "samples/s")
			b.ReportMetric(float64(t.plan.Weight(128))/best/1e9, "Gweight/s")
			b.ReportMetric(float64(t.plan.Cost(128))/best/1e9, "Gcost/s")
		})
	}
}
