package request

import (
	"context"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"

	"github.com/sedulity-chain/sedulity/internal/dataset"
	"github.com/sedulity-chain/sedulity/internal/nn"
	"github.com/sedulity-chain/sedulity/internal/printable"
	"github.com/sedulity-chain/sedulity/internal/work"
)

// Prediction is a model's answer for one row.
type Prediction struct {
	Value         any       `json:"prediction"`              // a class's name, or a float32
	Probabilities []float64 `json:"probabilities,omitempty"` // in the order of the classes
	File          string    `json:"file,omitempty"`          // for a folder of images
}

// Answer hands each row's prediction to each, in order.
func (m *Model) Answer(ctx context.Context, rows *dataset.Set, machine work.Machine, each func(Prediction) error) error {
	return m.Predict(ctx, rows, machine, func(row int, outputs []float32) error {
		if slices.ContainsFunc(outputs, func(v float32) bool { return math.IsNaN(float64(v)) || math.IsInf(float64(v), 0) }) {
			return fmt.Errorf("row %d has a value so far outside the training data that the model overflows: correct it, or remove the row", row+1)
		}
		prediction := Prediction{Value: outputs[0]}
		if classes := m.Schema.Classes; len(classes) > 0 {
			prediction = Prediction{Value: classes[best(outputs)], Probabilities: m.probabilities(outputs)}
		}
		if rows.Names != nil {
			prediction.File = rows.Names[row]
		}
		return each(prediction)
	})
}

// best gives the class with the highest score, the first of equals.
func best(scores []float32) int { return max(slices.Index(scores, slices.Max(scores)), 0) }

func (m *Model) probabilities(scores []float32) []float64 {
	shares := make([]float64, len(scores))
	top, total := float64(slices.Max(scores)), 0.0
	for i, score := range scores {
		if m.Loss == nn.MSE && top > 0 {
			shares[i] = max(float64(score), 0) // trained towards 0 and 1, these already estimate probabilities
		} else {
			shares[i] = math.Exp(float64(score) - top)
		}
		total += shares[i]
	}
	for i := range shares {
		shares[i] /= total
	}
	return shares
}

// WriteCSV writes a header and then each row's prediction, in a form that is safe
// to print and to open in a spreadsheet.
func (m *Model) WriteCSV(ctx context.Context, w io.Writer, rows *dataset.Set, machine work.Machine) error {
	record, safeNames := []string{"prediction"}, map[string]string{}
	for _, class := range m.Schema.Classes {
		record, safeNames[class] = append(record, safeCell("probability_"+class)), safeCell(class)
	}
	if rows.Names != nil {
		record = append(record, "file")
	}
	out := csv.NewWriter(w)
	if err := out.Write(record); err != nil {
		return err
	}
	err := m.Answer(ctx, rows, machine, func(p Prediction) error {
		switch value := p.Value.(type) {
		case string:
			record = append(record[:0], safeNames[value])
		case float32:
			record = append(record[:0], strconv.FormatFloat(float64(value), 'f', -1, 32))
		}
		for _, probability := range p.Probabilities {
			record = append(record, strconv.FormatFloat(probability, 'f', 6, 64))
		}
		if rows.Names != nil {
			record = append(record, safeCell(p.File))
		}
		return out.Write(record)
	})
	if err != nil {
		return err
	}
	out.Flush()
	return out.Error()
}

var (
	plainNumber = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$`)
	// Where the list separator is a semicolon, a spreadsheet starts a new cell at one.
	formulaStart = regexp.MustCompile(`(^|;)([\s"]*[-+=@＝＋－＠])`)
)

// safeCell puts an apostrophe before what a spreadsheet would run as a formula.
func safeCell(text string) string {
	if plainNumber.MatchString(text) {
		return text
	}
	return formulaStart.ReplaceAllString(printable.Line(text), "$1'$2")
}
