package request

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/sedulity-chain/sedulity/internal/dataset"
	"github.com/sedulity-chain/sedulity/internal/nn"
	"github.com/sedulity-chain/sedulity/internal/protocol"
	"github.com/sedulity-chain/sedulity/internal/safetensors"
	"github.com/sedulity-chain/sedulity/internal/work"
	"github.com/sedulity-chain/sedulity/internal/work/training"
)

// maxConfusionClasses bounds the confusion matrix, which grows as their square.
const maxConfusionClasses = 40

// unpackModel takes the weights out of a final state.
func unpackModel(r *Request, result []byte) ([]File, error) {
	spec, data, err := r.publicHalf()
	if err != nil {
		return nil, err
	}
	model, err := decodeModel(r.Recipe)
	if err != nil {
		return nil, err
	}
	if data.Recipe != protocol.Sum(domainRecipe, r.Recipe) || !model.describes(spec, data) {
		return nil, fmt.Errorf("%s does not have the layers and preprocessing that the task was trained with", ModelFile)
	}
	trainer, err := weightHolder(spec)
	if err != nil {
		return nil, err
	}
	defer trainer.Close()
	if err := trainer.SetState(result); err != nil {
		return nil, err
	}
	var tensors []safetensors.Tensor
	for _, tensor := range trainer.Export() {
		tensors = append(tensors, safetensors.Tensor(tensor))
	}
	return []File{{Name: WeightsFile, Content: safetensors.Encode(tensors)}}, nil
}

func (r *Request) publicHalf() (training.Spec, *training.Data, error) {
	spec, err := training.DecodeSpec(r.Spec)
	if err != nil {
		return spec, nil, err
	}
	data, err := training.DecodeData(r.Data)
	return spec, data, err
}

func (m *Model) describes(spec training.Spec, data *training.Data) bool {
	return slices.Equal(m.Input, spec.Input) && m.Loss == spec.Training.Loss &&
		bytes.Equal(protocol.Encode(m.Layers), protocol.Encode(spec.Layers)) &&
		slices.Equal(m.Offset, data.Offset) && slices.Equal(m.Scale, data.Scale)
}

// weightHolder gives a trainer that has the spec's state but no room for a batch.
func weightHolder(spec training.Spec) (*nn.Trainer, error) {
	spec.Training.BatchSize = 1
	plan, err := spec.Plan()
	if err != nil {
		return nil, err
	}
	return nn.NewTrainer(plan, nn.Options{})
}

func assessModel(ctx context.Context, r *Request, files []File, machine work.Machine) (Assessment, error) {
	model, err := ReadModel(r.Recipe, files[0].Content)
	if err != nil {
		return Assessment{}, err
	}
	spec, data, err := r.publicHalf()
	if err != nil {
		return Assessment{}, err
	}
	assessment := Assessment{Facts: []Fact{
		{"Model", describeModel(model.plan)},
		{"Training", describeTraining(spec, data.Rows)},
		{"Training rows", fmt.Sprint(data.Rows)},
	}}
	if len(r.HeldOut) == 0 {
		return assessment, nil
	}
	held, err := training.DecodeData(r.HeldOut)
	if err != nil {
		return Assessment{}, fmt.Errorf("the test rows: %w", err)
	}
	test := &dataset.Set{Rows: held.Rows, Bytes: held.Bytes, Floats: held.Floats, Labels: held.Labels, Targets: held.Targets}
	assessment.TestRows = test.Rows
	if test.Labels != nil {
		return assessment, model.scoreClasses(ctx, test, machine, &assessment)
	}
	return assessment, model.scoreValues(ctx, test, machine, &assessment)
}

func (m *Model) scoreClasses(ctx context.Context, test *dataset.Set, machine work.Machine, a *Assessment) error {
	classes := m.Schema.Classes
	if len(classes) <= maxConfusionClasses {
		a.Classes, a.Confusion = classes, slices.Collect(slices.Chunk(make([]int, len(classes)*len(classes)), len(classes)))
	}
	correct, members := 0, make([]int, len(classes))
	err := m.Predict(ctx, test, machine, func(row int, scores []float32) error {
		actual, predicted := int(test.Labels[row]), best(scores)
		members[actual]++
		if actual == predicted {
			correct++
		}
		if a.Confusion != nil {
			a.Confusion[actual][predicted]++
		}
		return nil
	})
	a.Accuracy = new(float64(correct) / float64(test.Rows))
	baseline := float64(slices.Max(members)) / float64(test.Rows)
	a.Facts = append(a.Facts, Fact{"Baseline", fmt.Sprintf("always answering the commonest class gives accuracy %.4f", baseline)})
	return err
}

func (m *Model) scoreValues(ctx context.Context, test *dataset.Set, machine work.Machine, a *Assessment) error {
	var squares float64
	err := m.Predict(ctx, test, machine, func(row int, value []float32) error {
		// A test row far outside the training rows can overflow, and JSON has no infinity.
		miss := math.Abs(float64(value[0]) - float64(test.Targets[row]))
		if !(miss < math.MaxFloat32) {
			miss = math.MaxFloat32
		}
		squares += float64(miss * miss)
		return nil
	})
	a.RMSE = new(math.Sqrt(squares / float64(test.Rows)))
	baseline := measureFloats(test.Targets, 1, 1)[0].deviation
	a.Facts = append(a.Facts, Fact{"Baseline", fmt.Sprintf("always answering the mean gives an error of %.6g", baseline)})
	return err
}
