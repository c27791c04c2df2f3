package request

import (
	"errors"
	"fmt"
	"slices"

	"github.com/sedulity-chain/sedulity/internal/dataset"
	"github.com/sedulity-chain/sedulity/internal/nn"
	"github.com/sedulity-chain/sedulity/internal/protocol"
	"github.com/sedulity-chain/sedulity/internal/work/training"
)

const (
	domainSeed    protocol.Domain = "request/seed"
	domainHoldout protocol.Domain = "request/holdout"
	domainRecipe  protocol.Domain = "request/recipe"
)

// build settles every choice that the task leaves open, and makes its request.
func (t *trainingTask) build(rows *dataset.Set) (*Request, error) {
	t.notes = slices.Clone(rows.Notes)
	t.Training.Seed = new(valueOr(t.Training.Seed, defaultSeed))
	seed := protocol.Sum(domainSeed, protocol.Uint64Bytes(uint64(*t.Training.Seed)))
	train, test, err := t.split(rows, seed)
	if err != nil {
		return nil, err
	}
	base, err := readBase(t.Model.Weights)
	if err != nil {
		return nil, err
	}
	spec, plan, err := t.spec(train, base, seed)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", t.source, err)
	}
	model := &Model{Version: modelVersion, Input: spec.Input, Layers: spec.Layers, Loss: spec.Training.Loss, Schema: train.Schema}
	t.fitScaling(model, train, base)
	recipe, err := model.encode()
	if err != nil {
		return nil, err
	}
	data := model.rowsOf(train)
	data.Recipe = protocol.Sum(domainRecipe, recipe)
	if data.Weights, err = t.initialWeights(base, spec, plan); err != nil {
		return nil, fmt.Errorf("%s: %w", t.Model.Weights, err)
	}
	request := &Request{
		Name: t.Name, Kind: training.Name, Notes: t.notes, Seed: seed,
		Samples: training.Samples(train.Rows, spec.Training.BatchSize, spec.Steps),
		Spec:    spec.Encode(), Data: data.Encode(), Recipe: recipe,
	}
	if test != nil {
		request.HeldOut = model.heldOut(test).Encode()
	}
	return request, nil
}

// spec chooses what the task leaves open of the model and its training, and
// checks that they fit the data.
func (t *trainingTask) spec(train *dataset.Set, base *base, seed protocol.Hash) (training.Spec, *nn.Plan, error) {
	size := problem{rows: train.Rows, input: train.Shape, classes: len(train.Schema.Classes)}
	if size.classes == 1 {
		return training.Spec{}, nil, errors.New("every row has the same label, so there is nothing to learn: name another column with --label")
	}
	t.adoptModel(base, train.Features(), size.outputs())
	if shape := t.Data.Shape; shape != nil {
		if !holds(shape, train.Features()) {
			return training.Spec{}, nil, fmt.Errorf("shape %v does not hold the data's %d features", shape, train.Features())
		}
		size.input = shape
	}
	if t.Model.Layers == nil {
		t.Model.Layers = size.layers()
	}
	t.Training.fill(size, base != nil)
	settings := t.Training
	if size.classes == 0 && settings.Loss == nn.CrossEntropy {
		return training.Spec{}, nil, errors.New(`cross-entropy needs classes, but the task is regression: use loss = "mse"`)
	}
	spec := training.Spec{
		Version: training.Version, Input: size.input, Layers: t.Model.Layers, Seed: seed,
		Training: nn.Training{
			Loss: settings.Loss, Optimizer: settings.Optimizer, LearningRate: *settings.LearningRate, Momentum: settings.Momentum,
			WeightDecay: *settings.WeightDecay, Schedule: settings.Schedule, ClipNorm: settings.ClipNorm,
			BatchSize: min(*settings.BatchSize, train.Rows),
		},
		Steps: int64(*settings.Epochs) * training.StepsPerEpoch(train.Rows, *settings.BatchSize),
	}
	plan, err := spec.Plan()
	if err != nil {
		return spec, nil, err
	}
	if plan.Outputs() != size.outputs() {
		need := fmt.Sprintf("the data has %d classes", size.classes)
		if size.classes == 0 {
			need = "regression needs 1"
		}
		return spec, nil, fmt.Errorf(`the last layer gives %d values, but %s: end with { type = "dense", units = %d }`, plan.Outputs(), need, size.outputs())
	}
	t.notef("Model: %s.", describeModel(plan))
	t.notef("Training: %s.", describeTraining(spec, train.Rows))
	return spec, plan, nil
}

// holds reports whether a shape has just so many values.
func holds(shape []int, values int) bool {
	for _, side := range shape {
		if side < 1 || values%side != 0 {
			return false
		}
		values /= side
	}
	return values == 1
}

// split gives the rows to train on and those to test on, which may be nil.
func (t *trainingTask) split(rows *dataset.Set, seed protocol.Hash) (train, test *dataset.Set, err error) {
	switch {
	case t.Data.Test != "":
		opts := t.Data.Options
		opts.Labels = t.Data.TestLabels
		if test, err = rows.Schema.LoadLabelled(t.Data.Test, opts); err != nil {
			return nil, nil, err
		}
		for _, note := range test.Notes {
			if !slices.Contains(rows.Notes, note) {
				t.notef("Test data: %s", note)
			}
		}
		train = rows
	case rows.Test != nil && t.Data.Holdout == nil:
		train, test = rows, rows.Test
	default:
		kept, held := holdOut(rows, valueOr(t.Data.Holdout, defaultHoldout), seed)
		if len(held) == 0 {
			t.notef("Training on all %d rows. None is held out, so the result will have no score.", rows.Rows)
			return rows, nil, nil
		}
		train, test = rows.Select(kept), rows.Select(held)
	}
	t.notef("Training on %d rows. The %d test rows stay on this machine.", train.Rows, test.Rows)
	return train, test, nil
}

// holdOut draws a share of the rows, evenly from each class. Every class keeps a
// row to train on.
func holdOut(rows *dataset.Set, share float64, seed protocol.Hash) (kept, held []int) {
	order := make([]int32, rows.Rows)
	for i := range order {
		order[i] = int32(i)
	}
	nn.NewRand(protocol.Sum(domainHoldout, seed[:])).Shuffle(order)
	classes := make([][]int32, max(len(rows.Schema.Classes), 1))
	for _, row := range order {
		var class int32
		if rows.Labels != nil {
			class = rows.Labels[row]
		}
		classes[class] = append(classes[class], row)
	}
	isHeld := make([]bool, rows.Rows)
	var seen, drawn int
	for _, members := range classes {
		seen += len(members)
		due := int(float64(share*float64(seen))+0.5) - drawn
		for _, row := range members[:max(min(due, len(members)-1), 0)] {
			isHeld[row] = true
			drawn++
		}
	}
	for row, out := range isHeld {
		if out {
			held = append(held, row)
		} else {
			kept = append(kept, row)
		}
	}
	return kept, held
}
