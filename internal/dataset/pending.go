package dataset

import (
	"errors"
	"io/fs"
)

var errPending = errors.New("this format is not read yet")

type imageFile struct{ path string }
type imageList struct {
	single *input
	files  []imageFile
}

func isImage([]byte) bool                                 { return false }
func (r request) buildImages(*imageList) (*Set, error)    { return nil, errPending }
func (r request) openImageFolder(fs.FS) (*content, error) { return nil, errPending }
func (r request) openImage(*input) (*content, error)      { return nil, errPending }
func (r request) openZip(*input) (*content, error)        { return nil, errPending }
func (r request) openParquet(*input) (*content, error)    { return nil, errPending }
