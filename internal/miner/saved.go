package miner

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/sedulity-chain/sedulity/internal/atomicfile"
	"github.com/sedulity-chain/sedulity/internal/protocol"
	"github.com/sedulity-chain/sedulity/internal/work"
)

const runSuffix = ".run"

// runID names a prover's run, whichever block assigned it.
func (k dutyKey) runID() protocol.Hash {
	return protocol.Sum(protocol.DomainDerive, k.task[:], k.seat[:], protocol.Uint64Bytes(uint64(k.attempt)))
}

func (k dutyKey) runFile() string { return k.runID().String() + runSuffix }

func (m *Miner) saveRun(key dutyKey, progress work.Progress) error {
	return atomicfile.Write(filepath.Join(m.Folder, key.runFile()), protocol.Encode(progress), 0o600)
}

func (m *Miner) loadRun(name string) (progress work.Progress, err error) {
	raw, err := os.ReadFile(filepath.Join(m.Folder, name))
	if err == nil {
		err = protocol.DecodeStored(raw, &progress)
	}
	return progress, err
}

// resume moves a run to its saved progress. Without usable progress it starts over,
// which costs time and nothing else.
func (m *Miner) resume(ctx context.Context, key dutyKey, run *work.Run, limits protocol.WorkLimits) {
	progress, err := m.loadRun(key.runFile())
	if err == nil {
		err = run.Resume(ctx, progress, limits)
	}
	switch {
	case err == nil:
		m.Log.Info("resuming a task", "task", key.task.Short(), "stage", run.Next())
	case !errors.Is(err, fs.ErrNotExist):
		m.Log.Warn("cannot resume a task, so it starts over", "task", key.task.Short(), "error", err)
	}
}

// forgetOldRuns deletes the progress of runs that have ended. It waits a phase
// first, since a reorg may bring an assignment back.
func (m *Miner) forgetOldRuns(b *board, running map[dutyKey]context.CancelFunc) error {
	entries, err := os.ReadDir(m.Folder)
	if err != nil {
		return err
	}
	wanted := map[string]bool{}
	for key := range running {
		wanted[key.runFile()] = true
	}
	for _, entry := range entries {
		info, err := entry.Info()
		if err == nil && !wanted[entry.Name()] && time.Since(info.ModTime()) > b.rules.Deadlines.Phase.Time.Duration() {
			_ = os.Remove(filepath.Join(m.Folder, entry.Name())) // tried again at the next tip
		}
	}
	return nil
}

// Content lists what the saved runs need, which the node's store must keep.
func (m *Miner) Content() []protocol.CID {
	entries, _ := os.ReadDir(m.Folder) // no folder, no runs
	var content []protocol.CID
	for _, entry := range entries {
		if progress, err := m.loadRun(entry.Name()); err == nil {
			content = slices.Concat(content, progress.Checkpoints, progress.Outputs)
		}
	}
	return slices.DeleteFunc(content, func(cid protocol.CID) bool { return len(cid) == 0 })
}
