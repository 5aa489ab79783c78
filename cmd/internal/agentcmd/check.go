package agentcmd

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"github.com/copse-mesh/copse/agent"
	"github.com/copse-mesh/copse/internal/agentflags"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

// The exit statuses of check and check-reload.
const (
	routerReady = iota
	routerLacks
	settingsRefused
)

// checklist prints what check finds.
type checklist struct {
	agent.Config
	mode   wire.Mode
	out    io.Writer
	faults int
}

// check says what would stop an agent with these settings from working. It changes nothing.
func check(out io.Writer, config agent.Config, dropped ...string) int {
	token, tokenErr := wire.ReadToken(config.TokenFile)
	c := &checklist{Config: config, mode: token.Mode, out: out}
	refusal := config.Check()
	switch {
	case refusal == nil:
		c.pass("settings", "they fit the token, which is for %s mode", token.Mode)
	case errors.Is(refusal, fs.ErrPermission):
		c.fail("settings", refusal.Error(), "run this as root")
	case config.TokenFile != "" && errors.Is(tokenErr, fs.ErrNotExist):
		c.fail("token", config.TokenFile+" does not exist", "copy there the file named token that `copse init` wrote")
	default:
		for line := range strings.Lines(refusal.Error()) {
			c.fail("settings", strings.TrimSpace(line), "")
		}
	}
	if kept, _ := agentflags.Config(config).Kept(token.Controller); refusal == nil && len(kept) > 0 { // an agent too would go on without them
		c.pass("settings", "these from the controller take the place of flags: %s", kept)
		c.Config = agent.Config(inForce(agentflags.Config(config)).WithoutIdle())
	}
	for _, finding := range dropped {
		c.fail("settings", finding, "give it once")
	}
	c.privileges()
	c.stateDir()
	c.kernel()
	for _, name := range c.Interfaces {
		c.meshInterface(name)
	}
	if refusal == nil {
		c.examine()
		c.controller()
	}
	if c.faults == 0 {
		_, _ = fmt.Fprintln(out, "\nThis router is ready.")
		return routerReady
	}
	_, _ = fmt.Fprintf(out, "\n%d to fix.\n", c.faults)
	if refusal != nil {
		return settingsRefused
	}
	return routerLacks
}

// examine prints what a running agent would report too.
func (c *checklist) examine() {
	findings, err := c.Examine()
	if err != nil {
		c.fail("kernel", err.Error(), "")
	}
	for _, f := range findings {
		switch {
		case f.Fatal:
			c.fail(f.Subject, f.Text, f.Remedy)
		case f.Remedy != "":
			c.warn(f.Subject, f.Text, f.Remedy)
		default:
			c.pass(f.Subject, "%s", f.Text)
		}
	}
}

func (c *checklist) pass(subject, format string, args ...any) {
	c.print("ok", subject, fmt.Sprintf(format, args...))
}

// warn is for what may be only a matter of time, or of other routers.
func (c *checklist) warn(subject, finding, remedy string) {
	c.print("warn", subject, finding)
	c.print("", "", "remedy: "+remedy)
}

func (c *checklist) fail(subject, finding, remedy string) {
	c.faults++
	c.print("FAIL", subject, finding)
	if remedy != "" {
		c.print("", "", "remedy: "+remedy)
	}
}

func (c *checklist) print(verdict, subject, text string) {
	_, _ = fmt.Fprintf(c.out, "%-5s %-11s %s\n", verdict, printable.String(subject), printable.String(text))
}
