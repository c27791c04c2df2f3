package node

import (
	"testing"

	"github.com/multiformats/go-multiaddr"
)

// The miners can dial and cannot be dialled, as behind routers. Only a node with no seat reaches them all.
func TestVerifiersGetCheckpointsFromAProverThatTheyCannotReach(t *testing.T) {
	genesis := newGenesis(t, 3)
	genesis.Params.Lottery.BlockInterval = 300
	hub := start(t, newFolder(t, genesis, 5, testConfig(false)))
	var miners []*Node
	for key := range 3 {
		n := start(t, newFolder(t, genesis, key, testConfig(true)))
		sockets := n.Network().Host().Network()
		sockets.(interface{ ListenClose(...multiaddr.Multiaddr) }).ListenClose(sockets.ListenAddresses()...)
		check(t, n.Network().Connect(hub.Network().Addrs()[0]))
		miners = append(miners, n)
	}
	task := verifyDigits(t, miners, 2)
	if peers := miners[0].Network().Peers(); task.Attempts != 1 || len(peers) != 1 {
		t.Errorf("%d attempts, with %d peers", task.Attempts, len(peers))
	}
}
