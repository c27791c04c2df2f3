package work

import "sync/atomic"

// Meter counts the cost of the stages that a node has run, by purpose.
type Meter struct {
	Useful      atomic.Uint64 // c_u: stages that go into a proof
	Redundant   atomic.Uint64 // c_r: retraining and the standing task
	BlockChecks atomic.Uint64 // c_bv: replays and probes of blocks, evidence and fraud proofs
	TaskChecks  atomic.Uint64 // c_tv: a verifier's replays
}

// Effort is a reading of a Meter, or the sum of several.
type Effort struct {
	Useful      uint64 `json:"useful"`
	Redundant   uint64 `json:"redundant"`
	BlockChecks uint64 `json:"block_verification"`
	TaskChecks  uint64 `json:"task_verification"`
}

// Totals reads the meter.
func (m *Meter) Totals() Effort {
	return Effort{m.Useful.Load(), m.Redundant.Load(), m.BlockChecks.Load(), m.TaskChecks.Load()}
}

// Plus adds two readings.
func (e Effort) Plus(o Effort) Effort {
	return Effort{e.Useful + o.Useful, e.Redundant + o.Redundant, e.BlockChecks + o.BlockChecks, e.TaskChecks + o.TaskChecks}
}

// UBGR is the useful block generation ratio: the useful share of the work that
// earned lottery tickets. It is 0 before any work.
func (e Effort) UBGR() float64 { return float64(e.Useful) / float64(max(e.Useful+e.Redundant, 1)) }

// UWR is the useful work ratio: the useful share of all work.
func (e Effort) UWR() float64 {
	return float64(e.Useful) / float64(max(e.Useful+e.Redundant+e.BlockChecks+e.TaskChecks, 1))
}

// StageCost is the mean cost of a job's stages, which is what a Meter counts for each.
func StageCost(job Job) uint64 { return job.Cost() / uint64(job.Stages()) }
