package demo

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sedulity-chain/sedulity/internal/chain"
	"github.com/sedulity-chain/sedulity/internal/ledger"
	"github.com/sedulity-chain/sedulity/internal/protocol"
)

// describe puts a block in words: who mined it, then a line for each thing that it did.
func (s *story) describe(followed *chain.Chain, record chain.Record) (lines []string, err error) {
	lines = []string{s.describeMining(record.Block.Header)}
	err = followed.Read(func(view ledger.View) error {
		for _, event := range record.Events {
			line, err := s.describeEvent(view, event)
			// What is not found has been undone since, which the story is about to tell.
			if err != nil && !errors.Is(err, ledger.ErrNotFound) {
				return err
			}
			if line != "" {
				lines = append(lines, line)
			}
		}
		return nil
	})
	return lines, err
}

func (s *story) describeMining(header protocol.Header) string {
	who := s.names[header.Miner]
	switch {
	case header.Task.IsZero():
		return "mined by " + who + ", idle, on the standing task"
	case s.proofIsPosted():
		return "mined by " + who + ", redoing a stage while it awaits the verdict"
	}
	return fmt.Sprintf("mined by %s with stage %d of the task", who, header.Stage+1)
}

// proofIsPosted reports whether the attempt that mined the latest block had posted its proof.
func (s *story) proofIsPosted() (posted bool) {
	for height, events := range s.events {
		for _, event := range events {
			if event.Kind == ledger.EventProofPosted {
				posted = true
			} else if event.Kind == ledger.EventTaskAssigned && uint64(height) < s.height {
				posted = false
			}
		}
	}
	return posted
}

func (s *story) describeEvent(view ledger.View, event ledger.Event) (string, error) {
	who := s.names[event.Address]
	switch event.Kind {
	case ledger.EventGroupFormed:
		group, err := view.Group(event.Group)
		if err != nil {
			return "", err
		}
		return fmt.Sprintf("Roles drawn. Provers: %s. Verifiers: %s.", s.list(group.Provers), s.list(group.Verifiers)), nil
	case ledger.EventTaskSubmitted:
		task, err := view.Task(event.Task)
		if err != nil {
			return "", err
		}
		return fmt.Sprintf("The requester locks %d credits for %q, a task of %d stages.", task.Reward, task.Name, task.Stages), nil
	case ledger.EventTaskAssigned:
		return "The task is assigned to " + who + ". Each stage is also a ticket for the next block.", nil
	case ledger.EventProofPosted:
		return who + " posts its proof.", nil
	case ledger.EventCommitted:
		return who + " has replayed a secret sample, and commits to what it found.", nil
	case ledger.EventUnavailable:
		return who + " votes that it cannot fetch what it must check.", nil
	case ledger.EventFlagsRevealed:
		return fmt.Sprintf("%s reveals: it replayed stages %s, and found %s.", who, describeSpans(event.Spans), count(event.Flags, "flag")), nil
	case ledger.EventSecretRevealed:
		return who + " reveals where its flags were.", nil
	case ledger.EventChallengeOpened:
		return "The challenge window opens: any seat may now prove fraud.", nil
	case ledger.EventFraudProved:
		return fmt.Sprintf("%s proves fraud: every node replays stage %d, and it does not match.", who, *event.Stage+1), nil
	case ledger.EventPenalty:
		return fmt.Sprintf("%s loses %d credits of its deposit for %s.", who, event.Amount, offences[event.Reason]), nil
	case ledger.EventBurnt:
		return fmt.Sprintf("%s's %d credits of withheld block rewards are burnt.", who, event.Amount), nil
	case ledger.EventAttemptFailed:
		return fmt.Sprintf("%s's attempt has failed (%s).", who, event.Reason), nil
	case ledger.EventCredit:
		return describePayment(who, event), nil
	case ledger.EventTaskEnded:
		return fmt.Sprintf("The task is settled: %s.", event.Reason), nil
	}
	return "", nil
}

var offences = map[ledger.Reason]string{
	ledger.ReasonFraud:           "a forged proof",
	ledger.ReasonNoReveal:        "not revealing its flags",
	ledger.ReasonTimeout:         "missing its deadline",
	ledger.ReasonWithheldProof:   "a proof that the committee could not fetch",
	ledger.ReasonBadBlock:        "signing a block that does not replay",
	ledger.ReasonWrongFlags:      "reporting flags that were not there",
	ledger.ReasonSilent:          "not reporting",
	ledger.ReasonFalseAccusation: "a false fraud proof",
}

func describePayment(who string, event ledger.Event) string {
	why, told := map[ledger.Reason]string{
		ledger.ReasonTaskReward:  "for the task",
		ledger.ReasonBlockReward: "for its blocks, withheld until now",
		ledger.ReasonVerifierFee: "for verifying",
		ledger.ReasonFlagBonus:   "for capturing " + count(event.Flags, "flag"),
		ledger.ReasonAccusation:  "for catching the cheat",
		ledger.ReasonRefund:      "back, which nobody earned",
	}[event.Reason]
	if !told {
		return ""
	}
	return fmt.Sprintf("%s gets %d credits %s.", who, event.Amount, why)
}

func describeSpans(spans []protocol.Span) string {
	words := make([]string, len(spans))
	for i, span := range spans {
		if words[i] = fmt.Sprint(span.End); span.End > span.First+1 {
			words[i] = fmt.Sprintf("%d-%d", span.First+1, span.End)
		}
	}
	return strings.Join(words, ", ")
}

func (s *story) list(members []ledger.Member) string {
	names := make([]string, len(members))
	for i, member := range members {
		names[i] = s.names[member.Owner]
	}
	slices.Sort(names)
	return strings.Join(names, ", ")
}

func count(n uint32, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
