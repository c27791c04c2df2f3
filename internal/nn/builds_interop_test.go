//go:build interop

package nn

import (
	"os"
	"os/exec"
	"testing"
)

// TestInteropOtherBuilds runs the tests of kernel and nn, with their recorded digests,
// on builds whose compiler fuses products with sums. It needs an amd64 machine
// with qemu-user-static.
func TestInteropOtherBuilds(t *testing.T) {
	for _, build := range []struct{ setting, runner string }{
		{"GOAMD64=v3", "env"},
		{"GOARCH=arm64", "qemu-aarch64-static"},
	} {
		t.Run(build.setting, func(t *testing.T) {
			test := exec.Command("go", "test", "-count=1", "-exec", build.runner, "../kernel", ".")
			test.Env = append(os.Environ(), build.setting, "GOFLAGS=")
			if output, err := test.CombinedOutput(); err != nil {
				t.Fatalf("%v\n%s", err, output)
			}
		})
	}
}
