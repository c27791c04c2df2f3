package explorer

import (
	"net/http"

	"github.com/sedulity-chain/sedulity/internal/api"
	"github.com/sedulity-chain/sedulity/internal/chain"
	"github.com/sedulity-chain/sedulity/internal/ledger"
	"github.com/sedulity-chain/sedulity/internal/protocol"
)

// entry is an event in words.
type entry struct {
	api.Event
	label
	Dated bool // with its block and time
}

// history is a page of events, newest first.
type history struct {
	Items []entry
	Pager pager
}

func (e *explorer) historyOf(topic chain.Topic, r *http.Request) (history, error) {
	events, err := e.views.Events(topic, api.Paging{After: after(r), Limit: historyRows})
	found := history{Pager: newPager(r, events.Next, "#history")}
	for _, event := range events.Items {
		found.Items = append(found.Items, entry{event, describe(event.Event), true})
	}
	return found, err
}

// timeline folds each run of mined blocks into one entry, and leaves payments to the table of payouts.
func (s *story) timeline() (entries []entry) {
	mined := 0
	for _, event := range s.events {
		if event.Kind == ledger.EventCredit || event.Kind == ledger.EventDebit {
			continue
		}
		event.Task, event.Group = protocol.Hash{}, protocol.Hash{} // the page names both
		if event.Kind != ledger.EventWithheld {
			entries, mined = append(entries, entry{event, describe(event.Event), true}), 0
			continue
		}
		if mined++; mined == 1 {
			entries = append(entries, entry{})
		}
		entries[len(entries)-1] = entry{event, label{"mined " + count(mined, "block") + " on the task", teal}, true}
	}
	return entries
}

func undated(events []api.Event) (entries []entry) {
	for _, event := range events {
		entries = append(entries, entry{Event: event, label: describe(event.Event)})
	}
	return entries
}
