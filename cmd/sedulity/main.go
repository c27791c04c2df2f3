// Command sedulity trains models, runs nodes and talks to them.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/sedulity-chain/sedulity/internal/cli"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// After the first signal has begun a clean stop, a second one kills.
	context.AfterFunc(ctx, stop)
	os.Exit(cli.Run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
