//go:build soak

package sim

import "testing"

// Simulations, second plot. The peak is so flat that only long runs can place it.
func TestUWRPeaksWhereThePaperSays(t *testing.T) {
	at := func(p float64) Result {
		r := mustRun(t, with(Paper(), func(c *Config) { c.P, c.Stages = p, 600_000 }))
		t.Logf("p = %g: UWR %.4f ± %.4f", p, r.UWR, r.Margin.UWR)
		return r
	}
	peak := at(4e-5)
	for _, side := range []Result{at(3e-5), at(7e-5)} {
		if side.UWR+side.Margin.UWR >= peak.UWR-peak.Margin.UWR {
			t.Error("UWR has no clear peak between p = 0.00003 and 0.00007")
		}
	}
}
