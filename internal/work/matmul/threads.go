package matmul

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// leastPartCost is the least work that is worth a thread of its own.
const leastPartCost = 1 << 23

// part is the rows and columns of a cell that one thread computes.
type part struct {
	cell                       int
	row, rows, column, columns int
}

// split cuts p into at most count parts, as square as it can, since each packs
// its own rows and columns.
func (p part) split(parts []part, count int) []part {
	if count < 2 || max(p.rows, p.columns) <= tileColumns {
		return append(parts, p)
	}
	first, second := p, p
	cut := func(side int) int { return max(side*(count/2)/count/tileColumns, 1) * tileColumns }
	if p.rows >= p.columns {
		first.rows = cut(p.rows)
		second.row, second.rows = p.row+first.rows, p.rows-first.rows
	} else {
		first.columns = cut(p.columns)
		second.column, second.columns = p.column+first.columns, p.columns-first.columns
	}
	return second.split(first.split(parts, count/2), count-count/2)
}

// share calls do for each item, from up to so many threads, and waits for them.
func share(threads, items int, do func(thread, item int)) {
	var next atomic.Int64
	drain := func(thread int) {
		if threads < runtime.GOMAXPROCS(0) { // or Go would keep moving it to an idle processor, away from its caches
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
		}
		for item := int(next.Add(1)) - 1; item < items; item = int(next.Add(1)) - 1 {
			do(thread, item)
		}
	}
	var others sync.WaitGroup
	for thread := 1; thread < min(threads, items); thread++ {
		others.Go(func() { drain(thread) })
	}
	drain(0)
	others.Wait()
}
