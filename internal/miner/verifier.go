package miner

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sedulity-chain/sedulity/internal/ledger"
	"github.com/sedulity-chain/sedulity/internal/protocol"
	"github.com/sedulity-chain/sedulity/internal/work"
)

// verification is one verifier's duty under one anchor.
type verification struct {
	*Miner
	key   dutyKey
	rules *ledger.Rules
	task  heldTask
	parts *errgroup.Group // all that runs beside the examination
	// screened is what was found outside the sample. It is in no report, but can prove fraud.
	screened *findings
}

// verify fetches a task's data while it is trained, and once it has a proof, replays
// a sample, reports the flags and proves any fraud that it met.
func (m *Miner) verify(ctx context.Context, key dutyKey) error {
	return m.watchDuty(ctx, key, func(b *board, task heldTask) error {
		parts, ctx := errgroup.WithContext(ctx)
		v := &verification{Miner: m, key: key, rules: b.rules, task: task, parts: parts}
		parts.Go(func() error { return v.examine(ctx) })
		return parts.Wait()
	})
}

func (v *verification) examine(ctx context.Context) error {
	var job work.Job
	err := v.obtain(ctx, ledger.Missing{Part: protocol.PartData}, func() (err error) {
		job, err = v.Jobs.Borrow(ctx, v.task.work)
		return err
	})
	if err != nil {
		return err
	}
	defer job.Close()
	if v.task.Attempt.Proof == nil {
		return nil
	}
	var audit work.Audit
	err = v.obtain(ctx, ledger.Missing{Part: protocol.PartProof}, func() (err error) {
		audit, err = OpenAudit(ctx, v.Store, v.rules, v.task.Task, job)
		return err
	})
	if err != nil {
		return err
	}
	v.parts.Go(func() error { return v.secondVotes(ctx, audit) })

	// From the verifier's own secret, so that the prover cannot know the sample.
	reveal := protocol.RevealFlags{Duty: v.task.Duty(v.key.seat), Salt: v.Key.Derive("sample", v.rules.Chain, v.key.runID(), v.key.anchor)}
	spans := v.task.Layout(v.rules.Sampling).Sample(v.rules.Sampling.Spans, reveal.Salt, v.key.anchor)
	if err := v.fetchSample(ctx, audit, spans); err != nil {
		return err
	}
	found, err := v.replay(ctx, audit, spans, work.AnyFlag)
	if err != nil {
		return err
	}
	reveal.Flags = found.flags
	v.Log.Info("replayed a sample", "task", v.key.task.Short(), "stages", len(found.flags), "mismatch", found.mismatch != nil)
	if found.mismatch == nil {
		if v.screened, err = v.screen(ctx, audit); err != nil {
			return err
		}
	}
	return v.report(ctx, found, reveal)
}

// screen replays what a quick check of the whole result points to, for the kinds of
// work that have one. It gives nil if there is nothing to replay.
func (v *verification) screen(ctx context.Context, audit work.Audit) (*findings, error) {
	var spans []protocol.Span
	err := v.obtain(ctx, ledger.Missing{Part: protocol.PartResult}, func() (err error) {
		spans, err = audit.Suspects(ctx, v.task.Layout(v.rules.Sampling))
		return err
	})
	if err != nil || len(spans) == 0 {
		return nil, err
	}
	if err := v.fetchSample(ctx, audit, spans); err != nil {
		return nil, err
	}
	return v.replay(ctx, audit, spans, work.AnyFlag)
}

// fetchSample asks for all parts at once. One after another, a prover could stall the
// harmless ones until it was too late to vote on the one that it forged.
func (v *verification) fetchSample(ctx context.Context, audit work.Audit, spans []protocol.Span) error {
	fetches, ctx := errgroup.WithContext(ctx)
	for _, span := range spans {
		fetches.Go(func() error { return v.obtainCheckpoint(ctx, audit, span) })
	}
	if !audit.Proof.Diverged() {
		fetches.Go(func() error {
			return v.obtain(ctx, ledger.Missing{Part: protocol.PartResult}, func() error {
				_, err := audit.Result(ctx)
				return err
			})
		})
	}
	return fetches.Wait()
}

func (v *verification) obtainCheckpoint(ctx context.Context, audit work.Audit, span protocol.Span) error {
	return v.obtain(ctx, ledger.Missing{Part: protocol.PartCheckpoint, Span: span.Index}, func() error {
		_, err := audit.Checkpoint(ctx, span)
		return err
	})
}

func (v *verification) report(ctx context.Context, found *findings, reveal protocol.RevealFlags) error {
	return v.watchDuty(ctx, v.key, func(b *board, task heldTask) error {
		switch report := task.Attempt.Report(v.key.seat); {
		case task.Status == ledger.TaskCommitting && report.Commitment == nil:
			v.send(ctx, b, protocol.Action{Commit: &protocol.Commit{Duty: reveal.Duty, Report: reveal.Commitment()}})
		case task.Status == ledger.TaskRevealing && report.Commitment != nil && !report.Revealed():
			v.send(ctx, b, protocol.Action{RevealFlags: &reveal})
		case task.Status == ledger.TaskChallenge:
			fraud, err := v.accusation(ctx, found, reveal.Duty, *task.Attempt.Secret, v.rules.Sampling.FlagRate)
			if fraud == nil && err == nil && v.screened != nil {
				fraud, err = v.accusation(ctx, v.screened, reveal.Duty, *task.Attempt.Secret, v.rules.Sampling.FlagRate)
			}
			if fraud != nil {
				v.send(ctx, b, protocol.Action{Fraud: fraud})
			}
			return err
		}
		return nil
	})
}

// secondVotes tries the checkpoints that other verifiers say they cannot get. The
// other parts are ones that every verifier fetches anyway.
func (v *verification) secondVotes(ctx context.Context, audit work.Audit) error {
	tried := map[uint32]bool{}
	return v.watchDuty(ctx, v.key, func(_ *board, task heldTask) error {
		// A commitment takes back its sender's vote, so this vote must come after it.
		if task.Attempt.Report(v.key.seat).Commitment == nil {
			return nil
		}
		for _, report := range task.Attempt.Committee {
			for _, vote := range report.Votes {
				if report.Missing != nil && vote.Part == protocol.PartCheckpoint && !tried[vote.Span] && report.Verifier.Seat != v.key.seat {
					tried[vote.Span] = true
					v.parts.Go(func() error { return v.obtainCheckpoint(ctx, audit, task.Layout(v.rules.Sampling).Span(vote.Span)) })
				}
			}
		}
		return nil
	})
}

// obtain tries fetch until it succeeds. After a third of a phase it votes that the
// part is missing, which leaves the other verifiers as long to try, and goes on.
func (v *verification) obtain(ctx context.Context, part ledger.Missing, fetch func() error) error {
	voteAt := time.Now().Add(v.rules.Deadlines.Phase.Time.Duration() / 3)
	voting, stopVoting := context.WithCancel(ctx)
	defer stopVoting()
	for voted := false; ; {
		err := fetch()
		malformed := errors.Is(err, work.ErrMalformed)
		if !malformed && !errors.Is(err, work.ErrUnavailable) {
			return err
		}
		if !voted && (malformed || time.Now().After(voteAt)) {
			voted = true
			v.Log.Warn("voting that content is not available", "task", v.key.task.Short(), "part", part.Part, "span", part.Span, "error", err)
			v.parts.Go(func() error { return v.vote(voting, part) })
		}
		if malformed {
			<-ctx.Done() // trying again cannot mend it
		}
		if err := pause(ctx, retryPause); err != nil {
			return err
		}
	}
}

// vote says that a part is missing, until ctx ends.
func (v *verification) vote(ctx context.Context, part ledger.Missing) error {
	err := v.watchDuty(ctx, v.key, func(b *board, task heldTask) error {
		open := task.Status == ledger.TaskProving || task.Status == ledger.TaskCommitting
		if open && !slices.Contains(task.Attempt.Report(v.key.seat).Votes, part) {
			v.send(ctx, b, protocol.Action{Unavailable: &protocol.Unavailable{Duty: task.Duty(v.key.seat), Part: part.Part, Span: part.Span}})
		}
		return nil
	})
	if ctx.Err() != nil {
		return nil // the part has come, or the duty is over
	}
	return err
}
