//go:build soak

package request

import (
	"testing"

	"github.com/sedulity-chain/sedulity/internal/protocol"
	"github.com/sedulity-chain/sedulity/internal/work"
)

// On a network the stages' seeds are random, and the demo must do well under any.
func TestSoakDigitsUnderManySeeds(t *testing.T) {
	r, err := Digits(Options{})
	must(t, err)
	for n := range 20 {
		assessment, err := r.Assess(t.Context(), train(t, r, protocol.Hash{byte(n)}), work.Machine{})
		must(t, err)
		if t.Logf("seed %d: accuracy %.4f", n, *assessment.Accuracy); *assessment.Accuracy < 0.97 {
			t.Fail()
		}
	}
}
