//go:build linux

package routemode

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

// user runs the copse command on a machine that is a lab's empty router, and as an ordinary user.
type user struct {
	*labtest.Mesh
	t       *testing.T
	machine *testbed.Node
	// tag is in the environment of every process that descends from the user's commands.
	tag string
}

func newUser(t *testing.T) *user {
	m := build(t, "machine")
	return &user{m, t, m.Nodes[0], "LAB_TEST=" + m.Dir}
}

func (u *user) command(args ...string) *exec.Cmd {
	cmd := exec.Command(labtest.Copse.Path(u.t), args...)
	cmd.Env, cmd.Dir = append(os.Environ(), u.tag), "/"
	// Unless the tests run as an ordinary user already, and so know of no other.
	if ids, _ := os.ReadFile("/proc/self/uid_map"); strings.Contains(string(ids), "4294967295") {
		const nobody = 65534
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return cmd
}

func (u *user) run(args ...string) (printed string, status int) {
	var out bytes.Buffer
	cmd := u.command(args...)
	cmd.Stdout, cmd.Stderr = &out, &out
	u.Must(u.machine.Do(cmd.Start))
	_ = cmd.Wait() // the status says it all
	return out.String(), cmd.ProcessState.ExitCode()
}

func (u *user) expect(status int, pattern string, args ...string) {
	u.t.Helper()
	if printed, got := u.run(args...); got != status || !regexp.MustCompile(pattern).MatchString(printed) {
		u.t.Fatalf("copse %s ended with %d, want %d and %q; it printed:\n%s", strings.Join(args, " "), got, status, pattern, printed)
	}
}

// startLab runs `copse lab` on the mesh in the background. The function waits for a pattern in what it prints.
func (u *user) startLab(g *topology.Graph, flags ...string) (*exec.Cmd, func(pattern string) []string) {
	var mesh bytes.Buffer
	u.Must(g.WriteNetJSON(&mesh, topology.WriteOptions{}))
	out, err := os.CreateTemp(u.Dir, "out")
	u.Must(err)
	defer out.Close()
	cmd := u.command(append([]string{"lab", "-"}, flags...)...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = &mesh, out, out
	u.Must(u.machine.Do(cmd.Start))
	u.t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	return cmd, func(pattern string) (match []string) {
		u.t.Helper()
		u.Await(func() error {
			printed, err := os.ReadFile(out.Name())
			if match = regexp.MustCompile(pattern).FindStringSubmatch(string(printed)); match == nil {
				return fmt.Errorf("no %q in:\n%s", pattern, printed)
			}
			return err
		})
		return match
	}
}

func (u *user) processes() (count int) {
	all, _ := filepath.Glob("/proc/[0-9]*/environ") // the pattern is sound
	for _, path := range all {
		if environment, _ := os.ReadFile(path); bytes.Contains(environment, []byte(u.tag+"\x00")) {
			count++
		}
	}
	return count
}

func (u *user) expectNothingLeft() {
	u.t.Helper()
	u.Await(func() error {
		links, err := u.machine.Netlink.LinkList()
		if left := u.processes(); left > 0 || len(links) != 2 {
			return fmt.Errorf("%d processes are left, and the machine has %d interfaces", left, len(links))
		}
		return err
	})
}

func TestTourOfTheGeneratedMesh(t *testing.T) {
	u := newUser(t)
	u.expect(0, `(?s)25 reach the test host.*in 25 kernels.*600 round trips.*before planning.*`+
		`Killed gateway.*outage.*Killed relay.*outage.*Cut the link.*outage.*came back`, "lab")
	u.expectNothingLeft()
}

func TestTourOnASharedChannel(t *testing.T) {
	u := newUser(t)
	cmd, await := u.startLab(labtest.Graph("g-a-b-c-g a-c b-d-c", "g"), "--shared-channel")
	await(`Every pair of routers talks`)
	await(`(?s)outage.*came back`)
	u.Must(cmd.Wait())
}

func TestLabLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			u := newUser(t)
			cmd, await := u.startLab(labtest.Graph(diamond, "g"))
			await("Started 4 agents")
			if running := u.processes(); running < 6 {
				t.Fatalf("found %d processes, want the lab's two and four agents", running)
			}
			u.Must(cmd.Process.Signal(signal))
			if cmd.Wait() == nil {
				t.Error("a tour that was cut short claimed success")
			}
			u.expectNothingLeft()
		})
	}
}

func TestKeptLabTakesOrders(t *testing.T) {
	ip := testenv.Program(t, "ip", "iproute2")
	u := newUser(t)
	u.expect(1, "no lab named", "lab", "check")
	// Its only way out, so the tour has nothing to break.
	cmd, await := u.startLab(labtest.Graph("g-a-x", "g"), "--keep")
	page := await(`page is at (\S+)`)[1]
	u.expect(1, "running already", "lab", "--keep")

	client := http.Client{Transport: &http.Transport{DialContext: u.machine.DialContext, DisableKeepAlives: true}}
	response, err := client.Get(page)
	u.Must(err)
	body, err := io.ReadAll(response.Body)
	u.Must(errors.Join(err, response.Body.Close()))
	if response.StatusCode != http.StatusOK || !bytes.Contains(body, []byte("<html")) {
		t.Errorf("the page is %s: %.100s", response.Status, body)
	}
	u.expect(0, `(?m)^\W*x\s`, "status")

	u.expect(0, `default via inet6 fe80::\S+ dev mesh0 table 7471`, "lab", "exec", "x", ip, "route", "show", "table", "all")
	u.expect(3, "^oops\n$", "lab", "exec", "x", "--", "sh", "-c", "echo oops >&2; exit 3")
	u.expect(1, `no router "y"`, "lab", "kill", "y")
	u.expect(1, "only to a", "lab", "cut", "x", "g")
	for _, step := range []struct{ order, then string }{
		{"cut a x", "no usable path"}, {"heal a x", "a → g → uplink"},
		{"kill x", "switched off"}, {"revive x", "a → g → uplink"},
		{"kill --controller", "a → g → uplink"}, {"revive --controller", "a → g → uplink"},
	} {
		u.expect(0, ".", append([]string{"lab"}, strings.Fields(step.order)...)...)
		u.Await(func() error {
			if printed, status := u.run("lab", "check"); status != 0 || !regexp.MustCompile(`(?m)^x .*`+step.then).MatchString(printed) {
				return fmt.Errorf("after %s, check printed:\n%s", step.order, printed)
			}
			return nil
		})
	}
	u.expect(0, ".", "lab", "log", "x")
	u.Await(func() error { // the controller has only just been revived
		if printed, status := u.run("status", "a"); status != 0 {
			return errors.New(printed)
		}
		return nil
	})
	secret, _ := u.run("lab", "secret")
	drain := u.command("node", "drain", "a", "--admin-secret-file", "/dev/fd/3")
	file, err := os.Create(filepath.Join(u.Dir, "secret"))
	u.Must(err)
	defer file.Close()
	_, err = file.WriteString(secret)
	u.Must(errors.Join(err, file.Chmod(0o644)))
	drain.ExtraFiles = []*os.File{file}
	u.Must(u.machine.Do(drain.Run))
	u.expect(0, "", "lab", "stop")
	u.Must(cmd.Wait())
	u.expectNothingLeft()
}
