// Package wallet keeps a key in a file that only its owner can read, optionally
// under a passphrase. It never replaces a key file.
package wallet

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/sedulity-chain/sedulity/internal/protocol"
)

var (
	// ErrLocked says that the key is under a passphrase, and none was given.
	ErrLocked = errors.New("the key is under a passphrase")
	// ErrWrongPassphrase says that the passphrase does not open the key.
	ErrWrongPassphrase = errors.New("wrong passphrase")
)

const (
	version      = 1
	maxFileBytes = 16 << 10
)

// keyFile holds exactly one of Seed and Sealed.
type keyFile struct {
	Version int              `json:"version"`
	Address protocol.Address `json:"address"`
	Seed    string           `json:"seed,omitempty"`   // hexadecimal
	Sealed  []byte           `json:"sealed,omitempty"` // the seed in an age file
}

// Create writes a new key file. The empty passphrase leaves the key in the clear. If
// path exists, the error wraps fs.ErrExist.
func Create(path string, key protocol.Key, passphrase string) (err error) {
	file, seed := keyFile{Version: version, Address: key.Address()}, key.Seed()
	if passphrase == "" {
		file.Seed = hex.EncodeToString(seed[:])
	} else if file.Sealed, err = seal(seed[:], passphrase); err != nil {
		return err
	}
	return file.write(path)
}

// Load reads a key. It asks for the passphrase only if the file has one; passphrase may be nil.
func Load(path string, passphrase func() (string, error)) (protocol.Key, error) {
	file, err := read(path)
	if err != nil {
		return protocol.Key{}, err
	}
	if file.Sealed == nil {
		return file.clearKey(path)
	}
	var phrase string
	if passphrase != nil {
		if phrase, err = passphrase(); err != nil {
			return protocol.Key{}, err
		}
	}
	if phrase == "" {
		return protocol.Key{}, fmt.Errorf("%s: %w, and none was given", path, ErrLocked)
	}
	seed, err := unseal(file.Sealed, phrase)
	if errors.Is(err, ErrWrongPassphrase) {
		return protocol.Key{}, fmt.Errorf("%s: %w", path, err)
	} else if err != nil {
		return protocol.Key{}, damaged(path, err)
	}
	return file.key(path, seed)
}

// Address reads whose key a file holds, with no need for its passphrase.
func Address(path string) (protocol.Address, error) {
	file, err := read(path)
	return file.Address, err
}

// Copy writes a key file anew, under the same passphrase if it has one. It serves for
// both backup and restore.
func Copy(from, to string) (protocol.Address, error) {
	file, err := read(from)
	if err != nil {
		return protocol.Address{}, err
	}
	return file.Address, file.write(to)
}

func damaged(path string, cause error) error {
	return fmt.Errorf("%s is not a sound key file (%w): restore it from a backup", path, cause)
}

func read(path string) (keyFile, error) {
	source, err := os.Open(path)
	if err != nil {
		return keyFile{}, fmt.Errorf("reading the key: %w", err)
	}
	defer source.Close() //nolint:errcheck // only read
	text, err := io.ReadAll(io.LimitReader(source, maxFileBytes+1))
	if err != nil {
		return keyFile{}, fmt.Errorf("reading the key: %w", err)
	}
	return parse(path, text)
}

func parse(path string, text []byte) (file keyFile, err error) {
	if len(text) > maxFileBytes {
		return file, damaged(path, fmt.Errorf("it has over %d bytes", maxFileBytes))
	}
	switch err = json.Unmarshal(bytes.TrimPrefix(text, []byte("\xef\xbb\xbf")), &file); {
	case file.Version > version:
		err = fmt.Errorf("%s is a key file of version %d, this program reads %d: use a newer release", path, file.Version, version)
	case err != nil:
		err = damaged(path, err)
	case file.Version != version || (file.Seed == "") == (file.Sealed == nil):
		err = damaged(path, errors.New("it needs a version and one key"))
	case file.Sealed == nil:
		_, err = file.clearKey(path)
	}
	return file, err
}

func (f keyFile) clearKey(path string) (protocol.Key, error) {
	seed, err := hex.DecodeString(f.Seed)
	if err != nil {
		return protocol.Key{}, damaged(path, errors.New("its seed is not hexadecimal"))
	}
	return f.key(path, seed)
}

func (f keyFile) key(path string, seed []byte) (protocol.Key, error) {
	if len(seed) == 32 {
		if key := protocol.KeyFromSeed([32]byte(seed)); key.Address() == f.Address {
			return key, nil
		}
	}
	return protocol.Key{}, damaged(path, errors.New("its seed is not that of its address"))
}

// write creates the file in place. A rename could replace a key, and a hard link is not
// to be had on the memory sticks that backups go to.
func (f keyFile) write(path string) error {
	text, err := json.MarshalIndent(f, "", "  ")
	if err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s: %w, and a key is never overwritten: choose another path, or move that file away", path, fs.ErrExist)
	} else if err != nil {
		return fmt.Errorf("writing the key: %w", err)
	}
	_, err = file.Write(append(text, '\n'))
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(fmt.Errorf("writing the key: %w", err), os.Remove(path))
	}
	if folder, err := os.Open(filepath.Dir(path)); err == nil {
		_ = folder.Sync() // not possible on Windows
		_ = folder.Close()
	}
	return nil
}
