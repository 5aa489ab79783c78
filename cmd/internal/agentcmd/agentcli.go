// Package agentcmd is the copse-agent command. It uses the standard library's
// flags, to keep the binary small.
package agentcmd

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/copse-mesh/copse/agent"
	"github.com/copse-mesh/copse/internal/version"
	"github.com/copse-mesh/copse/internal/wire"
)

// Main runs the command line and returns the exit status.
func Main(args []string) int {
	var options options
	var command string
	if len(args) > 0 && (args[0] == "check" || args[0] == "check-reload" || args[0] == "status") {
		command, args = args[0], args[1:]
	}
	flags := options.flags()
	err := flags.Parse(args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		printUsage(os.Stdout, flags)
		return 0
	case err == nil && flags.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q", flags.Arg(0))
		fallthrough
	case err != nil:
		fmt.Fprintf(os.Stderr, "copse-agent: %v; see --help\n", err)
		return 2
	case options.Version:
		fmt.Printf("copse-agent %s, protocol level %d\n", version.String(), wire.Level)
		return 0
	case command == "check":
		return check(os.Stdout, options.config(), options.dropped...)
	case command == "check-reload":
		return checkReload(os.Stdout, options.config())
	case command == "status":
		return exitStatus(printStatus(os.Stdout))
	}

	beFrugal()
	var log io.Writer = os.Stderr
	if options.Syslog {
		log = syslogWriter{path: "/dev/log", fallback: os.Stderr}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// Losing a terminal or a log reader must not take a router off the mesh.
	signal.Ignore(syscall.SIGHUP, syscall.SIGPIPE)
	for _, dropped := range options.dropped {
		logTo(log)(slog.LevelWarn, "a flag is given twice", "detail", dropped)
	}
	return exitStatus(agent.RunWithLog(ctx, options.config(), logTo(log)))
}

func exitStatus(err error) int {
	if err != nil {
		fmt.Fprintln(os.Stderr, "copse-agent:", err)
		return 1
	}
	return 0
}

// beFrugal trades a little CPU for memory, unless the environment says otherwise.
func beFrugal() {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(40)
	}
}
