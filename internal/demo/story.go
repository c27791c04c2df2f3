package demo

import (
	"context"
	"fmt"
	"time"

	"github.com/sedulity-chain/sedulity/internal/chain"
	"github.com/sedulity-chain/sedulity/internal/devnet"
	"github.com/sedulity-chain/sedulity/internal/ledger"
	"github.com/sedulity-chain/sedulity/internal/protocol"
)

const progressEvery = 100 * time.Millisecond

// story follows the requester's chain, and the miners' progress.
type story struct {
	network  *devnet.Network
	audience Audience
	began    time.Time
	names    map[protocol.Address]string

	cursor protocol.Hash
	height uint64
	events [][]ledger.Event // by height
}

func newStory(network *devnet.Network, audience Audience, began time.Time) *story {
	s := &story{network: network, audience: audience, began: began, names: map[protocol.Address]string{}}
	for index, member := range network.Nodes {
		s.names[member.Key().Address()] = nameOf(index)
	}
	return s
}

func (s *story) sayf(format string, args ...any) {
	s.audience.Say(fmt.Sprintf("%5.1fs  ", time.Since(s.began).Seconds()) + fmt.Sprintf(format, args...))
}

// tell goes on until the task has ended, and gives the task as it then is.
func (s *story) tell(ctx context.Context, id protocol.Hash) (*ledger.Task, error) {
	followed := s.network.Nodes[0].Chain()
	ticker := time.NewTicker(progressEvery)
	defer ticker.Stop()
	for {
		changed := followed.Changed()
		if err := s.catchUp(followed); err != nil {
			return nil, err
		}
		var ended *ledger.Task
		err := followed.Inspect(func(snapshot *chain.Snapshot) error {
			if task, err := snapshot.Task(id); err == nil && task.Status.Ended() && snapshot.Tip.ID == s.cursor {
				ended = task
			}
			return nil
		})
		if ended != nil || err != nil {
			return ended, err
		}
		select {
		case <-changed:
		case <-ticker.C:
			s.showProgress()
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (s *story) showProgress() {
	for _, member := range s.network.Nodes {
		for _, run := range member.Miner().Status().Runs {
			s.audience.Progress(run)
		}
	}
}

func (s *story) catchUp(followed *chain.Chain) error {
	for {
		steps, err := followed.Since(s.cursor, 64)
		if err != nil || len(steps) == 0 {
			return err
		}
		for _, step := range steps {
			s.cursor, s.events = step.Cursor, s.events[:step.Height]
			if step.Reverted {
				s.height = step.Height - 1
				s.sayf("block %-3d lost to a branch with more work, and is undone.", step.Height)
				continue
			}
			s.height, s.events = step.Height, append(s.events, step.Events)
			if step.Block == nil {
				continue
			}
			lines, err := s.describe(followed, step.Record)
			if err != nil {
				return err
			}
			s.sayf("block %-3d %s", step.Height, lines[0])
			for _, line := range lines[1:] {
				s.audience.Say(fmt.Sprintf("%20s%s", "", line))
			}
		}
	}
}

func (s *story) penalties() []Penalty {
	penalties := []Penalty{}
	for _, events := range s.events {
		for _, event := range events {
			if event.Kind == ledger.EventPenalty {
				penalties = append(penalties, Penalty{Address: event.Address, Reason: event.Reason, Amount: event.Amount})
			}
		}
	}
	return penalties
}
