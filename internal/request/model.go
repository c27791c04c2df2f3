package request

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/sedulity-chain/sedulity/internal/dataset"
	"github.com/sedulity-chain/sedulity/internal/nn"
	"github.com/sedulity-chain/sedulity/internal/safetensors"
	"github.com/sedulity-chain/sedulity/internal/work"
)

// The two files that a trained model consists of.
const (
	WeightsFile = "model.safetensors"
	ModelFile   = "model.json"
)

// Limits on the two files.
const (
	MaxWeightsBytes = 2 << 30
	MaxModelBytes   = 256 << 20
)

const modelVersion = 1

// Model is a trained network with all that it needs to go from a user's raw rows
// to predictions. Without its weights, it is the recipe of a training task.
type Model struct {
	Version int        `json:"version"`
	Input   []int      `json:"input"`
	Layers  []nn.Layer `json:"layers"`
	Loss    string     `json:"loss"`
	// The user gets output*OutputScale + OutputOffset.
	OutputScale  float32         `json:"output_scale"`
	OutputOffset float32         `json:"output_offset"`
	Schema       *dataset.Schema `json:"schema"`
	// The network gets (raw - Offset) * Scale.
	Offset []float32 `json:"offset"`
	Scale  []float32 `json:"scale"`

	Weights []nn.Tensor `json:"-"`
	plan    *nn.Plan
}

func (m *Model) encode() ([]byte, error) {
	text, err := json.MarshalIndent(m, "", " ")
	return append(text, '\n'), err
}

// ReadModel puts a model together from the contents of its two files.
func ReadModel(description, weights []byte) (*Model, error) {
	model, err := decodeModel(description)
	if err != nil {
		return nil, err
	}
	tensors, err := safetensors.Decode(weights)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", WeightsFile, err)
	}
	count := 0
	for _, tensor := range tensors {
		model.Weights = append(model.Weights, nn.Tensor(tensor))
		count += len(tensor.Data)
	}
	if count != model.plan.Parameters() {
		return nil, fmt.Errorf("%s has %d weights, but the model of %s has %d", WeightsFile, count, ModelFile, model.plan.Parameters())
	}
	return model, nil
}

func decodeModel(text []byte) (*Model, error) {
	model := new(Model)
	err := json.Unmarshal(text, model)
	if err == nil {
		err = model.prepare()
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", ModelFile, err)
	}
	return model, nil
}

// Prediction goes through so many rows at a time, or fewer if they would take more memory.
const (
	predictRows   = 128
	predictMemory = 32 << 20
)

// prepare checks a description that has been read, and plans its network.
func (m *Model) prepare() error {
	if m.Version != modelVersion {
		return fmt.Errorf("it has version %d, this program reads %d", m.Version, modelVersion)
	}
	if m.Schema == nil {
		return errors.New("it has no schema")
	}
	if err := m.Schema.Validate(); err != nil {
		return err
	}
	for rows := 1; rows <= predictRows; rows *= 2 {
		plan, err := nn.NewPlan(nn.Spec{
			Input: m.Input, Layers: m.Layers, Steps: 1,
			Training: nn.Training{Loss: m.Loss, Optimizer: nn.SGD, LearningRate: 1, BatchSize: rows},
		})
		if rows == 1 && err != nil {
			return err
		}
		if err != nil || rows > 1 && plan.MemoryBytes()-m.plan.MemoryBytes() > predictMemory {
			break
		}
		m.plan = plan
	}
	if inputs := m.plan.Inputs(); len(m.Offset) != inputs || len(m.Scale) != inputs || !holds(m.Schema.Shape, inputs) ||
		m.plan.Outputs() != max(len(m.Schema.Classes), 1) {
		return errors.New("its layers, scaling and schema do not fit each other")
	}
	return nil
}

// Predict hands each row's outputs to each, in order: a score for every class, or
// the one predicted value.
func (m *Model) Predict(ctx context.Context, rows *dataset.Set, machine work.Machine, each func(row int, outputs []float32) error) error {
	trainer, err := nn.NewTrainer(m.plan, nn.Options{Kernel: machine.Kernel, Threads: machine.Threads})
	if err != nil {
		return err
	}
	defer trainer.Close()
	if err := trainer.Import(m.Weights); err != nil {
		return fmt.Errorf("%s: %w", WeightsFile, err)
	}
	batch := make([]int32, m.plan.Spec().Training.BatchSize)
	inputs := make([]float32, len(batch)*m.plan.Inputs())
	for first := 0; first < rows.Rows; first += len(batch) {
		if err := ctx.Err(); err != nil {
			return err
		}
		batch = batch[:min(len(batch), rows.Rows-first)]
		inputs = inputs[:len(batch)*m.plan.Inputs()]
		for i := range batch {
			batch[i] = int32(first + i)
		}
		if rows.Bytes != nil {
			trainer.GatherBytes(inputs, rows.Bytes, batch, m.Offset, m.Scale)
		} else {
			trainer.GatherFloats(inputs, rows.Floats, batch, m.Offset, m.Scale)
		}
		outputs, err := trainer.Predict(inputs)
		if err != nil {
			return err
		}
		for i := range outputs {
			outputs[i] = float32(outputs[i]*m.OutputScale) + m.OutputOffset
		}
		for i := range batch {
			if err := each(first+i, outputs[i*m.plan.Outputs():][:m.plan.Outputs()]); err != nil {
				return err
			}
		}
	}
	return nil
}
