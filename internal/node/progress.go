package node

import (
	"context"
	"time"
)

const progressEvery = 2 * time.Second

// logProgress tells the operator how sync goes, and when the peers change.
func (n *Node) logProgress(ctx context.Context) error {
	synced, peers, height := true, 0, n.chain.Head().Height
	for pause(ctx, progressEvery) {
		progress, connected := n.network.Progress(), len(n.network.Peers())
		switch {
		case progress.Target > progress.Height:
			n.log.Info("syncing", "height", progress.Height, "target", progress.Target, "peers", connected,
				"blocks_per_second", float64(progress.Height-min(height, progress.Height))/progressEvery.Seconds())
		case progress.Synced && !synced:
			n.log.Info("synced", "height", progress.Height, "peers", connected)
		case connected == 0 && !progress.Synced && synced:
			n.log.Warn("no peer can be reached; the chain and balances may be out of date", "height", progress.Height)
		case connected != peers:
			n.log.Info("peers changed", "peers", connected, "height", progress.Height)
		}
		synced, peers, height = progress.Synced, connected, progress.Height
	}
	return nil
}
