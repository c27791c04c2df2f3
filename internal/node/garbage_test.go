package node

import "testing"

func TestGarbageIsAQuarterOfALargeHeapAndFixedForASmallOne(t *testing.T) {
	for liveMB, want := range map[uint64]int{0: 800, 32: 200, 256: 25, 4096: 25} {
		if got := collectorPercent(liveMB << 20); got != want {
			t.Errorf("%d MB live give %d%%, want %d%%", liveMB, got, want)
		}
	}
}
