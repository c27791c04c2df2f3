package sim

import (
	"math"
	"slices"

	"github.com/sedulity-chain/sedulity/internal/ledger"
	"github.com/sedulity-chain/sedulity/internal/protocol"
)

type role uint8

const (
	unseated role = iota // in the queue, with no task to retrain
	training
	trained // awaits its verdict, or is back in the queue
	verifying
	roles
)

type seat struct {
	miner *miner
	role  role
	group *group
	since float64 // when it was last drawn
}

type group struct {
	verifiers []protocol.Hash
	inHand    int
	// scale shortens the tasks of the first groups, each by its own share, so that
	// the network starts out scattered.
	scale float64
}

// roster is what the ledger would hold.
type roster struct {
	seats     []seat
	inRole    [roles]int
	arrivals  []protocol.Hash
	queue     []protocol.Hash
	queueEnds ledger.Deadline
	finished  []*attempt // trained and not yet settled
}

// applyBlock ends a block that was won at this time, in the ledger's order.
func (n *network) applyBlock(won float64) {
	time := protocol.Millis(math.Round(won * 1000))
	if n.head.Height > 0 {
		n.head.NextDifficulty = n.retarget(time - n.head.Time)
	}
	n.head.ID, n.head.Height, n.head.Time = n.randomHash(), n.head.Height+1, time

	n.finished = slices.DeleteFunc(n.finished, func(a *attempt) bool { return n.advance(a, won) })
	if len(n.queue) == 0 {
		n.queueEnds = n.after(n.Params.Deadlines.Queue)
	}
	n.queue = append(n.queue, ledger.QueueOrder(n.head.ID, n.arrivals)...)
	n.arrivals = n.arrivals[:0]
	n.assignTasks(n.formGroups())
}

func (n *network) after(wait protocol.Wait) ledger.Deadline {
	return ledger.Deadline{Height: n.head.Height + wait.Blocks, Time: n.head.Time + wait.Time}
}

func (n *network) formGroups() (provers []protocol.Hash) {
	formed, waiting := ledger.Appoint(n.Params.Groups, n.head.ID, n.queue, n.queueEnds.Passed(n.head))
	if len(formed) > 0 {
		n.queue, n.queueEnds = waiting, n.after(n.Params.Deadlines.Queue)
	}
	for _, drawn := range formed {
		joined := &group{verifiers: drawn.Verifiers, inHand: len(drawn.Provers), scale: 1}
		if n.head.Height == 1 {
			joined.scale = n.random.Float64()
		}
		for _, id := range drawn.Verifiers {
			n.join(id, joined, verifying)
		}
		for _, id := range drawn.Provers {
			n.join(id, joined, training)
		}
		provers = append(provers, drawn.Provers...)
	}
	return provers
}

func (n *network) join(id protocol.Hash, joined *group, as role) {
	s := &n.seats[indexOf(id)]
	if s.role == trained {
		n.tally[provingTime+counter(s.miner.conduct)] += n.now - s.since
	}
	s.group, s.since = joined, n.now
	n.setRole(s, as)
}

func (n *network) setRole(s *seat, to role) {
	if s.role == trained {
		s.miner.trained--
	}
	if to == trained {
		s.miner.trained++
	}
	n.inRole[s.role]--
	n.inRole[to]++
	s.role = to
}

// assignTasks gives every free prover a task, since the pool never runs dry.
func (n *network) assignTasks(provers []protocol.Hash) {
	tasks, lengths := make([]protocol.Hash, len(provers)), make([]float64, len(provers))
	for i := range tasks {
		tasks[i], lengths[i] = idOf(i), n.taskStages()*(1+n.Spread*(2*n.random.Float64()-1))
	}
	for _, pair := range ledger.Pair(n.head.ID, provers, tasks) {
		prover := &n.seats[indexOf(pair.Prover)]
		stages := max(math.Round(lengths[indexOf(pair.Task)]*prover.group.scale), 1)
		a := &attempt{prover: pair.Prover, conduct: prover.miner.conduct, group: prover.group, stages: uint32(stages)}
		if a.conduct == dishonest {
			a.forged = uint32(math.Round(stages * (1 - n.Rho)))
			if n.Rules == ChainRules {
				a.forged = min(a.forged, a.stages-1) // forging the last stage is certain to be seen
			}
		}
		prover.miner.take(job{attempt: a, left: float64(a.stages - a.forged), ready: n.now + n.DataMB/n.Bandwidth})
	}
}

// leaveGroup ends an attempt's hold on its verifiers. A convicted prover's owner
// replaces the seat, so the number of seats never changes.
func (n *network) leaveGroup(left *group) {
	if left.inHand--; left.inHand > 0 {
		return
	}
	for _, id := range left.verifiers {
		n.setRole(&n.seats[indexOf(id)], unseated)
	}
	n.arrivals = append(n.arrivals, left.verifiers...)
}
