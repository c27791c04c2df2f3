// Package layout holds the test of the direction of imports.
package layout

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const internal = "github.com/sedulity-chain/sedulity/internal/"

// layers lists the packages from top to bottom. A package may import only those in
// later layers, and the ones in its own folder tree.
var layers = [][]string{
	{"cli", "release"},
	{"demo"},
	{"cheat", "story"},
	{"devnet"},
	{"explorer"},
	{"api"},
	{"node"},
	{"miner"},
	{"result"},
	{"p2p", "blob"},
	{"mempool", "wallet"},
	{"chain"},
	{"sim"},
	{"incentive"},
	{"request"},
	{"export"},
	{"model"},
	{"dataset"},
	{"ledger"},
	{"work/training", "work/matmul"},
	{"work"},
	{"protocol"},
	{"nn"},
	{"kernel"},
	{"safetensors", "npy", "atomicfile", "boundedfile", "printable", "piecehash"},
}

var (
	learningHalf = []string{"kernel", "nn", "dataset"}
	chainHalf    = []string{"protocol", "ledger", "chain", "mempool", "p2p", "blob", "miner"}
	kindsOfWork  = []string{"work/training", "work/matmul"}
)

// room gives the entry of layers that a package belongs to, and its depth.
func room(pkg string) (name string, depth int) {
	for depth, layer := range layers {
		for _, name := range layer {
			if pkg == name || strings.HasPrefix(pkg, name+"/") {
				return name, depth
			}
		}
	}
	return "", -1
}

// eachImport visits the imports of all files but tests, whatever their build tags.
func eachImport(t *testing.T, visit func(file, from, imported string)) {
	t.Helper()
	seen := 0
	err := filepath.WalkDir("..", func(file string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(file, ".go") || strings.HasSuffix(file, "_test.go") {
			return err
		}
		parsed, err := parser.ParseFile(token.NewFileSet(), file, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		from, _ := room(strings.TrimPrefix(filepath.ToSlash(filepath.Dir(file)), "../"))
		if from == "" {
			t.Errorf("%s is in no layer: add its package to the table", file)
			return nil
		}
		for _, spec := range parsed.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value)
			visit(file, from, imported)
			seen++
		}
		return nil
	})
	if err != nil || seen == 0 {
		t.Fatalf("saw %d imports: %v", seen, err)
	}
}

func TestImportsPointDown(t *testing.T) {
	eachImport(t, func(file, from, imported string) {
		pkg, ours := strings.CutPrefix(imported, internal)
		to, toDepth := room(pkg)
		if _, fromDepth := room(from); ours && to != from && toDepth <= fromDepth {
			t.Errorf("%s imports %s, which is not below it", file, pkg)
		}
	})
}

func TestTheHalvesMeetOnlyInWork(t *testing.T) {
	eachImport(t, func(file, from, imported string) {
		to, _ := room(strings.TrimPrefix(imported, internal))
		if slices.Contains(learningHalf, from) && slices.Contains(chainHalf, to) ||
			slices.Contains(chainHalf, from) && (slices.Contains(learningHalf, to) || slices.Contains(kindsOfWork, to)) {
			t.Errorf("%s imports %s from the other half", file, to)
		}
	})
}

func TestOnlyTheNetworkPackagesKnowLibp2pAndIPFS(t *testing.T) {
	eachImport(t, func(file, from, imported string) {
		for _, library := range []string{"github.com/libp2p/", "github.com/ipfs/", "github.com/ipld/"} {
			if strings.HasPrefix(imported, library) && from != "p2p" && from != "blob" {
				t.Errorf("%s imports %s", file, imported)
			}
		}
	})
}

func TestTheLedgerIsPure(t *testing.T) {
	impure := []string{"os", "time", "net", "sync", "math/rand", "math/rand/v2", "crypto/rand", internal + "work"}
	eachImport(t, func(file, from, imported string) {
		if filepath.Base(filepath.Dir(file)) == "ledger" && from == "ledger" && slices.Contains(impure, imported) {
			t.Errorf("%s imports %s", file, imported)
		}
	})
}
