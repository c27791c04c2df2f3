package main

import (
	"fmt"

	op "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/sedulity-chain/sedulity/internal/kernel/frame"
)

// x86Tile emits a tile of a product. Its sums stay in registers from first term to last.
type x86Tile struct {
	x86
	f       op.Mem
	vectors int // in a row
	stride  reg.Register
}

func (t x86Tile) sum(row, v int) reg.Register { return t.vector(row*t.vectors + v) }

func (t x86Tile) spare(i int) reg.Register { return t.vector(frame.TileRows*t.vectors + i) }

func (x x86) tile(width int) {
	f := x.begin(x.tileName(width))
	t := x86Tile{x, f, width / x.lanes, x.fetch(f.Offset(tileStride))}
	for i := range frame.TileRows * t.vectors {
		x.VXORPS(x.vector(i), x.vector(i), x.vector(i))
	}
	for rows := frame.TileRows; rows > 1; rows-- {
		fewer := fmt.Sprintf("under%d", rows)
		x.CMPQ(f.Offset(tileRows), op.U8(rows))
		x.JLT(op.LabelRef(fewer))
		t.multiply(rows)
		x.JMP(op.LabelRef("finish"))
		x.Label(fewer)
	}
	t.multiply(1)
	x.Label("finish")
	t.finish()
	x.end()
}

func (t x86Tile) multiply(rows int) {
	segmentLabel, termLabel := fmt.Sprintf("segment%d", rows), fmt.Sprintf("term%d", rows)
	segment, segments := t.fetch(t.f.Offset(tileSegments)), t.fetch(t.f.Offset(tileSegmentCount))
	leftRow, leftTerm := t.fetch(t.f.Offset(tileLeftRow)), t.fetch(t.f.Offset(tileLeftTerm))
	ahead, aheadStep := t.fetch(t.f.Offset(tileAhead)), t.fetch(t.f.Offset(tileAheadStep))
	start := func(base, offset int) reg.Register {
		r := t.fetch(op.Mem{Base: segment, Disp: offset})
		t.SHLQ(op.U8(2), r)
		t.ADDQ(t.f.Offset(base), r)
		return r
	}
	t.Label(segmentLabel)
	right := start(tileRight, segmentRight)
	left := []reg.Register{start(tileLeft, segmentLeft)} // each reaches three rows
	if rows > 3 {
		left = append(left, t.GP64())
		t.LEAQ(op.Mem{Base: left[0], Index: leftRow, Scale: 2}, left[1])
		t.ADDQ(leftRow, left[1])
	}
	terms := t.fetch(op.Mem{Base: segment, Disp: segmentTerms})
	t.Label(termLabel)
	for v := range t.vectors {
		t.VMOVUPS(op.Mem{Base: right, Disp: 4 * t.lanes * v}, t.spare(v))
	}
	for row := range rows {
		address, factor := op.Mem{Base: left[row/3]}, t.spare(t.vectors+row%2)
		if row%3 > 0 {
			address = address.Idx(leftRow, uint8(row%3))
		}
		t.VBROADCASTSS(address, factor)
		for v := range t.vectors {
			t.VFMADD231PS(t.spare(v), factor, t.sum(row, v))
		}
	}
	t.PREFETCHT1(op.Mem{Base: ahead})
	t.ADDQ(aheadStep, ahead)
	for _, r := range left {
		t.ADDQ(leftTerm, r)
	}
	t.ADDQ(t.stride, right)
	t.countDown(terms, termLabel)
	t.ADDQ(op.U8(segmentSize), segment)
	t.countDown(segments, segmentLabel)
}

// finish folds the sums into the transcript and stores them.
func (t x86Tile) finish() {
	transcript, mixed, bias := t.spare(0), t.spare(1), t.spare(2)
	out, biases := t.fetch(t.f.Offset(tileOut)), t.fetch(t.f.Offset(tileBias))
	rows, accumulate := t.fetch(t.f.Offset(tileRows)), t.fetch(t.f.Offset(tileAccumulate))
	t.VMOVUPS(t.f.Offset(tileTranscript), transcript)
	for row := range frame.TileRows {
		store := fmt.Sprintf("store%d", row)
		t.VBROADCASTSS(op.Mem{Base: biases, Disp: 4 * row}, bias)
		for v := range t.vectors {
			sum := t.sum(row, v)
			t.VPSRLD(op.U8(mixShift), sum, mixed)
			t.VXORPS(sum, mixed, mixed)
			t.VPMULLD(sum, mixed, mixed)
			t.VPADDD(mixed, transcript, transcript)
			t.VADDPS(bias, sum, sum)
		}
		t.TESTQ(accumulate, accumulate)
		t.JZ(op.LabelRef(store))
		for v := range t.vectors {
			t.VADDPS(op.Mem{Base: out, Disp: 4 * t.lanes * v}, t.sum(row, v), t.sum(row, v))
		}
		t.Label(store)
		for v := range t.vectors {
			t.VMOVUPS(t.sum(row, v), op.Mem{Base: out, Disp: 4 * t.lanes * v})
		}
		if row < frame.TileRows-1 {
			t.ADDQ(t.stride, out)
			t.DECQ(rows)
			t.JZ(op.LabelRef("done"))
		}
	}
	t.Label("done")
	t.VMOVUPS(transcript, t.f.Offset(tileTranscript))
}

// transposition emits a transposition in blocks of 8 by 8, which both instruction sets use.
func (x x86) transposition() {
	f := x.begin(x.transpose)
	dstStride, srcStride := x.fetch(f.Offset(passStride)), x.fetch(f.Offset(passStride+8))
	dst, srcTop := x.fetch(f.Offset(passData)), x.fetch(f.Offset(passData+8))
	columns := x.fetch(f.Offset(passWidth))
	x.Label("columns")
	src, dstBlock, rows := x.fetch(srcTop), x.fetch(dst), x.fetch(f.Offset(passRows))
	x.Label("block")
	// Register i gets the left half of rows i and i+4, and register i+4 their right half.
	for row := range 8 {
		for half := range 2 {
			from, to := op.Mem{Base: src, Disp: 16 * half}, row%4+4*half
			if row < 4 {
				x.VMOVUPS(from, reg.Vector.Lookup(reg.Index(to), reg.S128))
			} else {
				x.VINSERTF128(op.U8(1), from, x.vector(to), x.vector(to))
			}
		}
		x.ADDQ(srcStride, src)
	}
	out := x.fetch(dstBlock)
	for half := range 2 {
		for pair := range 2 {
			first := 4*half + 2*pair
			x.VUNPCKLPS(x.vector(first+1), x.vector(first), x.vector(8+pair))
			x.VUNPCKHPS(x.vector(first+1), x.vector(first), x.vector(10+pair))
		}
		for column := range 4 {
			first := 8 + column/2*2
			x.VSHUFPS(op.U8(0x44+column%2*0xaa), x.vector(first+1), x.vector(first), x.vector(12))
			x.VMOVUPS(x.vector(12), op.Mem{Base: out})
			x.ADDQ(dstStride, out)
		}
	}
	x.ADDQ(op.U8(32), dstBlock)
	x.SUBQ(op.U8(8), rows)
	x.JNZ(op.LabelRef("block"))
	x.ADDQ(op.U8(32), srcTop)
	x.LEAQ(op.Mem{Base: dst, Index: dstStride, Scale: 8}, dst)
	x.SUBQ(op.U8(8), columns)
	x.JNZ(op.LabelRef("columns"))
	x.end()
}
