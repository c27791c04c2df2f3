package node

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

// A large heap is mostly data sets and tensors, which hold no pointers, so collecting
// it often costs little. A small one would be collected for every few states fetched.
const (
	garbagePercent    = 25
	leastGarbageBytes = 64 << 20
	// leastLiveBytes keeps the percentage sane while the program starts.
	leastLiveBytes = 8 << 20
)

// tuneCollector bounds the process's garbage, unless the user has set GOGC.
var tuneCollector = sync.OnceFunc(func() {
	if os.Getenv("GOGC") == "" {
		retuneCollector(struct{}{})
	}
})

// retuneCollector runs again after each collection, which frees the object that it leaves.
func retuneCollector(none struct{}) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(collectorPercent(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*byte), retuneCollector, none)
}

func collectorPercent(liveBytes uint64) int {
	return max(garbagePercent, int(100*leastGarbageBytes/max(liveBytes, leastLiveBytes)))
}
