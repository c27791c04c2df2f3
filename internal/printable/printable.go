// Package printable makes text from users and strangers safe to show.
package printable

import (
	"strconv"
	"strings"
	"unicode"
)

// Line escapes whatever could move the cursor, start an escape sequence, break
// the line or reorder the text around it.
func Line(text string) string { return escape(text, "") }

// Lines is Line for a message that may have line breaks and tabs of its own.
func Lines(text string) string { return escape(text, "\n\t") }

func escape(text, allowed string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) || strings.ContainsRune(allowed, r) {
			out.WriteRune(r)
			continue
		}
		out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
	}
	return out.String()
}
