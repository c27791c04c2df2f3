package request

import (
	"fmt"

	"github.com/sedulity-chain/sedulity/internal/export"
	"github.com/sedulity-chain/sedulity/internal/nn"
)

// ONNX gives the model as a graph that takes raw features.
func (m *Model) ONNX() ([]byte, error) {
	trainer, err := nn.NewTrainer(m.plan, nn.Options{})
	if err != nil {
		return nil, err
	}
	defer trainer.Close()
	// Importing checks the tensors' names and shapes, which the graph relies on.
	if err := trainer.Import(m.Weights); err != nil {
		return nil, fmt.Errorf("%s: %w", WeightsFile, err)
	}
	return export.ONNX(export.Network{
		Plan: m.plan, Weights: m.Weights, RawShape: m.Schema.Shape, Offset: m.Offset, Scale: m.Scale,
		OutputScale: m.OutputScale, OutputOffset: m.OutputOffset, Features: m.Schema.FeatureNames(), Classes: m.Schema.Classes,
	})
}
