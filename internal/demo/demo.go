// Package demo has a throwaway network of real nodes do one task, and tells what
// happens as it happens.
package demo

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/sedulity-chain/sedulity/internal/devnet"
	"github.com/sedulity-chain/sedulity/internal/ledger"
	"github.com/sedulity-chain/sedulity/internal/miner"
	"github.com/sedulity-chain/sedulity/internal/node"
	"github.com/sedulity-chain/sedulity/internal/protocol"
	"github.com/sedulity-chain/sedulity/internal/request"
	"github.com/sedulity-chain/sedulity/internal/result"
	"github.com/sedulity-chain/sedulity/internal/work"
)

// seats has the requester, which only follows the chain, and then the miners.
var seats = []uint32{0, 1, 1, 1, 1}

// Audience hears the story. Its methods are called from one goroutine at a time.
type Audience interface {
	Say(line string)
	Progress(miner.RunStatus)
}

// Options says what to do, and where to put the result.
type Options struct {
	Request  *request.Request
	Out      string
	Force    bool
	Machine  work.Machine
	Audience Audience
	Log      *slog.Logger // of the nodes; nil for none
}

// Outcome is how the demo ended.
type Outcome struct {
	Status ledger.TaskStatus `json:"status"`
	Task   protocol.Hash     `json:"task"`
	Nodes  int               `json:"nodes"`
	Height uint64            `json:"height"`
	// TaskBlocks counts the blocks mined by stages that are part of the result.
	TaskBlocks int `json:"task_blocks"`
	result.Summary
	Result    string    `json:"result"`
	Cheater   string    `json:"cheater"`
	Penalties []Penalty `json:"penalties"`
	UWR       float64   `json:"uwr"`
	Seconds   float64   `json:"seconds"`
}

// Penalty is credits taken from a deposit.
type Penalty struct {
	Address protocol.Address `json:"address"`
	Reason  ledger.Reason    `json:"reason"`
	Amount  protocol.Amount  `json:"amount"`
}

// Run starts the network, has it do the task, saves the result and removes the network.
func Run(ctx context.Context, options Options) (outcome Outcome, err error) {
	began := time.Now()
	params, err := devnet.ParamsFor(ctx, options.Request)
	if err != nil {
		return outcome, err
	}
	dir, err := os.MkdirTemp("", "sedulity-demo-")
	if err != nil {
		return outcome, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	config := devnet.GentleConfig()
	config.Threads, config.Kernel = options.Machine.Threads, options.Machine.Kernel
	if err := devnet.Setup(dir, devnet.Plan{Params: params, Seats: seats, Config: config}); err != nil {
		return outcome, err
	}
	network, err := devnet.Start(dir, func(index int) (chosen node.Options) {
		if options.Log != nil {
			chosen.Log = options.Log.With("node", nameOf(index))
		}
		return chosen
	})
	if err != nil {
		return outcome, err
	}
	defer func() { err = errors.Join(err, network.Close()) }()
	ctx, stop := network.Context(ctx)
	defer stop()

	outcome, err = doTask(ctx, network, newStory(network, options.Audience, began), options)
	outcome.Seconds = time.Since(began).Round(time.Millisecond).Seconds()
	return outcome, err
}

func doTask(ctx context.Context, network *devnet.Network, story *story, options Options) (Outcome, error) {
	requester := network.Nodes[0]
	story.sayf("Started %d full nodes on loopback: a requester, and %d miners that have each bonded %d credits.",
		len(seats), len(seats)-1, requester.Chain().Rules().Money.Deposit)
	id, err := devnet.Submit(ctx, requester, options.Request)
	if err != nil {
		return Outcome{}, err
	}
	task, err := story.tell(ctx, id)
	if err != nil {
		return Outcome{}, err
	}
	outcome := Outcome{
		Status: task.Status, Task: id, Nodes: len(seats), Height: story.height,
		Penalties: story.penalties(), UWR: network.Effort().UWR(), Result: options.Out,
	}
	if task.Status != ledger.TaskVerified && task.Status != ledger.TaskDiverged {
		return outcome, fmt.Errorf("the task ended as %s, and its reward was refunded", task.Status)
	}
	run, err := requester.Collect(ctx, id, options.Request)
	if err != nil {
		return outcome, err
	}
	outcome.TaskBlocks = len(run.Network.Blocks)
	outcome.Summary, err = result.Write(ctx, options.Out, options.Force, run)
	return outcome, err
}

func nameOf(index int) string {
	if seats[index] == 0 {
		return "requester"
	}
	return fmt.Sprintf("miner%d", index)
}
