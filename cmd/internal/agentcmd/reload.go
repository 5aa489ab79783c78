package agentcmd

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/agentflags"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

// reloadPatience is for an interface that the same reload brings up.
const reloadPatience = 10 * time.Second

// predecessor is the agent that a reload would stop.
type predecessor struct {
	agentflags.Config
	status string
}

// checkReload says why a start with these flags must not take the place of the agent that runs.
func checkReload(out io.Writer, config agent.Config) int {
	if err := config.Check(); err != nil {
		_, _ = fmt.Fprintln(out, printable.String(strings.ReplaceAll(err.Error(), "\n", "; ")))
		return settingsRefused
	}
	for began := time.Now(); ; time.Sleep(time.Second) {
		old, found := findPredecessor()
		if !found {
			return routerReady // there is nothing to lose
		}
		next := inForce(agentflags.Config(config))
		missing := old.missing(next, interfaces())
		if len(missing) > 0 && time.Since(began) < reloadPatience {
			continue
		}
		risks := slices.Concat(missing, old.dropped(next), old.estranged(next), old.misdirected(next))
		if len(risks) == 0 {
			return routerReady
		}
		for _, risk := range risks {
			_, _ = fmt.Fprintln(out, printable.String(risk))
		}
		_, _ = fmt.Fprintln(out, "That could cut this router off. If it is what you mean, restart the agent.")
		return routerLacks
	}
}

// inForce adds the settings that the router has kept from afar.
func inForce(c agentflags.Config) agentflags.Config {
	token, _ := wire.ReadToken(c.TokenFile) // without it none is kept
	kept, _ := c.Kept(token.Controller)     // an agent too would go on without them
	c, _ = c.With(kept, agentflags.Mesh{Mode: token.Mode, Ranges: agentflags.AnyRange})
	return c
}

// findPredecessor reads the flags from the running agent's process, so that it may be of any release.
func findPredecessor() (old predecessor, found bool) {
	conn, err := dialStatus()
	if err != nil {
		return old, false
	}
	defer conn.Close()
	var line []byte
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { // it fails only once closed
			if peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
				line, _ = os.ReadFile(fmt.Sprint("/proc/", peer.Pid, "/cmdline"))
			}
		})
	}
	args := strings.Split(strings.TrimSuffix(string(line), "\x00"), "\x00")
	for len(args) > 0 && !strings.HasPrefix(args[0], "-") {
		args = args[1:]
	}
	var o options
	_ = o.flags().Parse(args) // of flags that are not known, nothing is presumed
	old.Config = inForce(o.Config)
	old.status, err = readStatus(conn)
	return old, err == nil
}

// missing leaves out what the running agent lacks too, such as a modem that is unplugged.
func (old predecessor) missing(next agentflags.Config, all []driver.Interface) (risks []string) {
	for _, name := range next.Devices() {
		if !slices.Contains(old.Devices(), name) && !slices.ContainsFunc(all, func(i driver.Interface) bool { return i.Name == name }) {
			risks = append(risks, "there is no interface "+name)
		}
	}
	return risks
}

func (old predecessor) dropped(next agentflags.Config) (risks []string) {
	_, neighbours, _ := strings.Cut(old.status, "\nNEIGHBOUR")
	for _, name := range old.Interfaces {
		for line := range strings.Lines(neighbours) {
			// The cells are a neighbour, the interface, a link-local address, figures and a note.
			_, note, onIt := strings.Cut(strings.Join(strings.Fields(line), " "), " "+name+" fe80:")
			if onIt && (strings.Contains(note, "parent") || strings.Contains(note, "child")) && !slices.Contains(next.Interfaces, name) {
				risks = append(risks, name+" would be no --interface, though the mesh's traffic passes there")
				break
			}
		}
	}
	return risks
}

func (old predecessor) estranged(next agentflags.Config) []string {
	token, _ := wire.ReadToken(next.TokenFile) // it has been checked
	key, err := wire.ReadKey(filepath.Join(next.StateDir, "key"))
	switch id := key.Public().ID(); {
	case err != nil && next.StateDir == old.StateDir: // the agent mends that as best it can
	case err != nil || !strings.Contains(old.status, ", id "+id.String()):
		return []string{"--state-dir " + next.StateDir + " lacks this router's key, so it would come back as another router"}
	case !strings.Contains(old.status, ", at "+wire.NodeAddress(token.Network(), id).String()+"\n"):
		return []string{"the token in " + next.TokenFile + " is another mesh's"}
	}
	return nil
}

func (old predecessor) misdirected(next agentflags.Config) []string {
	was, is := controllers(old.Config), controllers(next)
	if slices.Equal(was, is) {
		return nil
	}
	answers, faults := dialAny(is)
	if answered, _ := dialAny(was); answers == "" && answered != "" {
		return []string{"the controller answers at " + answered + ", but at no new --controller: " + cmp.Or(faults, "none is given")}
	}
	return nil
}

func controllers(c agentflags.Config) []string {
	if c.Controller == "" {
		return nil
	}
	return append([]string{c.Controller}, c.OtherControllers...)
}

// dialAny returns the first address that accepts a connection. A standby keeps its port closed, so one is enough.
func dialAny(addresses []string) (answers, faults string) {
	var all []string
	for _, address := range addresses {
		conn, err := net.DialTimeout("tcp", address, dialPatience)
		if err == nil {
			_ = conn.Close()
			return address, ""
		}
		all = append(all, err.Error())
	}
	return "", strings.Join(all, "; ")
}
