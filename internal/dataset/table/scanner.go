package table

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"unicode/utf8"

	"github.com/sedulity-chain/sedulity/internal/dataset/cell"
)

// scanner splits delimited text into records without allocating. Unlike encoding/csv
// it takes any line end, padding around quotes, and runs of spaces as one separator.
type scanner struct {
	separator byte
	stops     [256]bool // the bytes that end an unquoted cell
	line      int       // where the next record starts
	cells     [][]byte
	unescaped []byte
	guessedAt int // the first line that was read as Windows-1252, or 0
}

// errIncomplete means that the buffer ends inside a record.
var errIncomplete = errors.New("incomplete record")

func newScanner(separator byte) *scanner {
	s := &scanner{separator: separator, line: 1}
	s.stops[separator], s.stops['\n'], s.stops['\r'] = true, true, true
	if separator == ' ' {
		s.stops['\t'] = true
	}
	return s
}

func (s *scanner) scan(text io.Reader, visit Visitor) error {
	buffer := make([]byte, 1<<16)
	for held := 0; ; {
		var readErr error
		for held < len(buffer) && readErr == nil {
			var n int
			n, readErr = text.Read(buffer[held:])
			held += n
		}
		atEnd := errors.Is(readErr, io.EOF)
		if readErr != nil && !atEnd {
			return readErr
		}
		used, err := s.scanBuffer(buffer[:held], atEnd, visit)
		if err != nil || atEnd {
			return err
		}
		held = copy(buffer, buffer[used:held])
		if held >= MaxRecordBytes {
			return fmt.Errorf("line %d is longer than the limit of %d MiB: a quote is never closed, or this is not a table", s.line, MaxRecordBytes>>20)
		}
		if held == len(buffer) {
			buffer = append(buffer, make([]byte, len(buffer))...)
		}
	}
}

// scanBuffer visits the whole records in data and returns how many bytes they take.
func (s *scanner) scanBuffer(data []byte, atEnd bool, visit Visitor) (int, error) {
	used := 0
	for used < len(data) {
		size, lines, err := s.split(data[used:], atEnd)
		if err != nil {
			if errors.Is(err, errIncomplete) {
				break
			}
			return 0, err
		}
		record := data[used : used+size]
		if record[0] == 0 && size > 2 && record[1] == 0 {
			return 0, fmt.Errorf("line %d starts with zero bytes: the file is damaged, or is not a table", s.line)
		}
		if !utf8.Valid(record) {
			if err := s.decodeLegacy(); err != nil {
				return 0, err
			}
		}
		if err := visit(s.line, s.cells); err != nil {
			return 0, err
		}
		used += size
		s.line += lines
	}
	return used, nil
}

// split puts the first record of data in s.cells, and returns its size in bytes and in lines.
func (s *scanner) split(data []byte, atEnd bool) (size, lines int, err error) {
	s.unescaped = s.unescaped[:0]
	cells, i := s.cells[:0], 0
	for lines = 1; ; i++ {
		if s.separator != ' ' {
			cells, i = appendBare(cells, data, i, s.separator)
		}
		i = s.skipPadding(data, i)
		start := i
		if i < len(data) && data[i] == '"' {
			var content []byte
			if content, i, err = s.quoted(data, i, atEnd); err != nil {
				return 0, 0, err
			}
			lines += lineBreaks(content)
			cells = append(cells, cell.Trim(content))
		} else {
			for i < len(data) && !s.stops[data[i]] {
				i++
			}
			cells = append(cells, cell.Trim(data[start:i]))
		}
		if len(cells) > MaxColumns {
			return 0, 0, fmt.Errorf("line %d has more than the limit of %d columns", s.line, MaxColumns)
		}
		if i == len(data) || data[i] == '\n' || data[i] == '\r' {
			if s.separator == ' ' && i == start && len(cells) > 1 {
				cells = cells[:len(cells)-1]
			}
			break
		}
	}
	s.cells = cells
	switch {
	case i+1 >= len(data) && !atEnd: // a CR may yet be followed by its LF
		return 0, 0, errIncomplete
	case i+1 < len(data) && data[i] == '\r' && data[i+1] == '\n':
		return i + 2, lines, nil
	}
	return min(i+1, len(data)), lines, nil
}

// appendBare takes the cells from data[start] on that need no care, which are most: those
// that end in the separator and hold no space, quote, control byte or non-ASCII. It looks
// at eight bytes at a time, and marks a byte by its top bit.
func appendBare(cells [][]byte, data []byte, start int, separator byte) (_ [][]byte, next int) {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	for at := start; at+8 <= len(data) && len(cells) < MaxColumns; at += 8 {
		word := binary.LittleEndian.Uint64(data[at:])
		unlike := word ^ ones*uint64(separator)
		separators := ^((unlike | tops) - ones | unlike) & tops
		careful := (^((word | tops) - ones*'#') | word) & tops &^ separators
		for separators &= careful&-careful - 1; separators != 0; separators &= separators - 1 {
			end := at + bits.TrailingZeros64(separators)/8
			cells, start = append(cells, data[start:end]), end+1
		}
		if careful != 0 {
			break
		}
	}
	return cells, start
}

func (s *scanner) skipPadding(data []byte, i int) int {
	for i < len(data) && (data[i] == ' ' || data[i] == '\t' && s.separator != '\t') {
		i++
	}
	return i
}

// quoted reads the cell that opens at data[open], and returns the index of the byte that ends it.
func (s *scanner) quoted(data []byte, open int, atEnd bool) (content []byte, end int, err error) {
	kept := len(s.unescaped)
	for end = open + 1; ; end++ {
		length := bytes.IndexByte(data[end:], '"')
		if length < 0 && atEnd {
			return nil, 0, fmt.Errorf("line %d: a quote is never closed: the file is cut short, or the quote is a stray one", s.line+lineBreaks(data[:open]))
		}
		if length < 0 {
			return nil, 0, errIncomplete
		}
		s.unescaped = append(s.unescaped, data[end:end+length]...)
		if end += length + 1; end == len(data) || data[end] != '"' {
			break
		}
		s.unescaped = append(s.unescaped, '"')
	}
	if s.separator != ' ' {
		end = s.skipPadding(data, end)
	}
	if end < len(data) && !s.stops[data[end]] && s.separator == '\t' { // TSV often has no quoting, so the quote is text
		for end = open; end < len(data) && !s.stops[data[end]]; {
			end++
		}
		return data[open:end], end, nil
	}
	if end < len(data) && !s.stops[data[end]] {
		return nil, 0, fmt.Errorf(`line %d: text follows a closing quote; write a quote inside a cell as "", or give the right --separator`, s.line+lineBreaks(data[:open]))
	}
	return s.unescaped[kept:], end, nil
}

func lineBreaks(text []byte) int {
	count := 0
	for i, c := range text {
		if c == '\r' || c == '\n' && (i == 0 || text[i-1] != '\r') {
			count++
		}
	}
	return count
}

func (s *scanner) decodeLegacy() error {
	for i, text := range s.cells {
		if utf8.Valid(text) {
			continue
		}
		decoded, ok := decodeWestern(text)
		if !ok {
			return &encodingError{line: s.line, text: string(text)}
		}
		s.cells[i] = cell.Trim(decoded)
	}
	if s.guessedAt == 0 {
		s.guessedAt = s.line
	}
	return nil
}
