package sim

import (
	"context"
	"slices"
	"time"

	"github.com/sedulity-chain/sedulity/internal/protocol"
	"github.com/sedulity-chain/sedulity/internal/work"
)

// A job's first stage is timed for about this long, and at least so often.
const (
	timingLength = 500 * time.Millisecond
	leastTimings = 3
)

// TimeStage gives the median time that a job's first stage takes on this machine,
// with the hash of its end state.
func TimeStage(ctx context.Context, job work.Job) (time.Duration, error) {
	var timings []time.Duration
	request := work.Request{Start: job.Initial()}
	for first := time.Now(); len(timings) < leastTimings || time.Since(first) < timingLength; {
		began := time.Now()
		outcome, err := job.Run(ctx, request)
		if err != nil {
			return 0, err
		}
		request.Seed, _ = outcome.Seal()
		request.Buffer = outcome.End
		timings = append(timings, time.Since(began))
	}
	slices.Sort(timings)
	return timings[len(timings)/2], nil
}

// SetStageTime makes a stage take a mean miner so long. Tasks keep their epochs.
func (c *Config) SetStageTime(took time.Duration) { c.Tau = took.Seconds() / c.EpochTime }

// SetTaskStages gives tasks this mean length, at the present length of a stage.
func (c *Config) SetTaskStages(stages uint32) { c.Epochs = float64(stages) * c.Tau }

// SetTask makes every task a copy of this one, at the present length of a stage.
func (c *Config) SetTask(task protocol.Work, stageWeight uint64) {
	c.StageWeight = float64(stageWeight)
	c.SetTaskStages(task.Stages)
	c.Spread, c.ModelMB, c.DataMB = 0, float64(task.StateBytes)/1e6, float64(task.DataBytes)/1e6
}
