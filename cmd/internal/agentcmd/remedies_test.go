package agentcmd

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
)

const repository = "../../.."

// networkTools are the programs whose commands are tried wherever they are printed or documented.
const networkTools = `ip|sysctl|nft|iptables|ip6tables|bridge|brctl|tc|conntrack|ss`

var platforms = []string{"Debian", "OpenWrt"}

// shell runs a script with a platform's tools. OpenWrt has BusyBox's, and nft.
func (r *router) shell(platform, script string) (printed string, err error) {
	command := exec.Command("sh", "-ec", script)
	command.Env = []string{"PATH=" + os.Getenv("PATH") + ":/usr/sbin:/sbin"}
	if platform == "OpenWrt" {
		busybox, tools := testenv.Program(r.T, "busybox", "busybox"), r.TempDir()
		r.must(exec.Command(busybox, "--install", "-s", tools).Run())
		r.must(os.Symlink(testenv.Program(r.T, "nft", "nftables"), tools+"/nft"))
		command = exec.Command(busybox, "ash", "-ec", script)
		command.Env = []string{"PATH=" + tools}
	}
	command.Dir = filepath.Dir(r.StateDir)
	err = r.Do(func() error {
		output, err := command.CombinedOutput()
		printed = string(output)
		return err
	})
	return printed, err
}

// holdings are the router's rules, and the routes and addresses that somebody gave it.
func (r *router) holdings() []string {
	printed, err := r.shell("Debian", "ip -4 rule; ip -6 rule; ip route show table all; ip -4 -brief address")
	r.must(err)
	var lines []string
	for line := range strings.Lines(printed) {
		words := slices.DeleteFunc(strings.Fields(line), func(word string) bool { return word == "linkdown" })
		if strings.Contains(line, "@") { // an interface, whose state follows in the kernel's own time
			words = slices.Delete(words, 1, 2)
		}
		if !strings.Contains(line, "proto kernel") && len(words) > 1 {
			lines = append(lines, strings.Join(words, " "))
		}
	}
	return lines
}

// ownersRoutes lie all around those that a remedy is to delete.
var ownersRoutes = []string{
	"route add 10.64.20.0/24 dev lan0 proto babel", "route add unreachable 10.64.21.0/24", "route add 10.64.0.0/15 dev mesh0",
	"route add 10.64.7.0/24 dev mesh0 proto 74 table 7470", "route add 10.64.7.0/24 dev mesh0 table 9", "route add 2001:db8::/32 dev mesh0 proto babel",
}

// remedies has a fault for each command that check can print. Gone are the beginnings of what it must delete.
var remedies = map[string]struct {
	setUp   []string
	spoil   func(*router)
	command string
	gone    []string
}{
	"a link that is down": {spoil: func(r *router) {
		r.ip("link add mesh1.5 type veth peer name far1", "link set far1 up")
		r.Interfaces[0] = "mesh1.5"
	}, command: "ip link set mesh1.5 up"},
	"a bridge's port": {setUp: []string{"link add br-lan type bridge", "link set mesh0 master br-lan"}, command: "ip link set mesh0 nomaster"},
	"a small MTU": {spoil: func(r *router) {
		r.ip("link add mesh1 up mtu 1200 type veth peer name far1")
		r.Interfaces[0] = "mesh1"
	}, command: "ip link set mesh1 mtu 1280"},
	"a strict filter": {spoil: func(r *router) {
		r.ip("link add eth0.2 up type veth peer name far1")
		r.Uplink = "eth0.2"
		r.must(r.Sysctl("net/ipv4/conf/eth0.2/rp_filter", "1"))
	}, command: "sysctl -w net/ipv4/conf/eth0.2/rp_filter=2"},
	"no IPv6": {spoil: func(r *router) {
		r.Observe, r.Controller = true, "127.0.0.1:7470"
		r.must(r.Sysctl("net/ipv6/conf/mesh0/disable_ipv6", "1"))
	}, command: "sysctl -w net/ipv6/conf/mesh0/disable_ipv6=0"},
	"a dead daemon's routes": {
		setUp:   []string{"route add 10.64.7.0/24 via 10.64.7.1 dev mesh0 onlink proto babel", "route add 10.64.200.0/24 via inet6 fe80::1 dev mesh0 proto babel"},
		command: "ip -4 route flush root 10.64.0.0/16 dev mesh0", gone: []string{"10.64.7.0/24 via", "10.64.200.0/24"},
	},
	"the same, beside the owner's": {
		setUp:   []string{"route add 10.64.7.0/24 via 10.64.7.1 dev mesh0 onlink proto babel", "route add 10.64.9.0/24 dev mesh0"},
		command: "ip -4 route flush root 10.64.0.0/21 dev mesh0", gone: []string{"10.64.7.0/24 via"},
	},
	"the same, for the owner's destination": {
		setUp:   []string{"route add 10.64.7.0/24 via 10.64.7.1 dev mesh0 onlink proto babel metric 9", "route add 10.64.7.0/24 dev mesh0"},
		command: "ip -4 route del 10.64.7.0/24 dev mesh0 proto 42 metric 9", gone: []string{"10.64.7.0/24 via"},
	},
	"the same, in IPv6": {
		setUp:   []string{"route add fd64:0:0:7::/64 via fe80::1 dev mesh0 proto babel", "route add fd64:0:0:8::/64 dev lan0"},
		command: "ip -6 route flush root fd64::/48 dev mesh0", gone: []string{"fd64:0:0:7::/64"},
	},
	"a VPN that clients pass by": {
		setUp: slices.Concat(tunnel, []string{"route add 0.0.0.0/1 dev wg0", "route add 128.0.0.0/1 dev wg0"}), spoil: func(r *router) {
			r.ip("route del 10.64.7.0/24 table 7470") // no agent is running
			r.Uplink, r.GuardUplink = "", false
		},
		command: "ip -4 rule add pref 7000 from 10.64.1.0/24 table main",
	},
}

func TestEachRemedyMendsItsFaultAndNothingElseOnEachPlatform(t *testing.T) {
	for name, c := range remedies {
		for _, platform := range platforms {
			t.Run(name+" on "+platform, func(t *testing.T) {
				t.Parallel()
				r := newGateway(t)
				meshToken, err := wire.ReadToken(r.TokenFile)
				r.must(err)
				meshToken.Ranges = append(meshToken.Ranges, netip.MustParsePrefix("fd64::/48"))
				r.TokenFile += "6"
				r.must(wire.WriteSecret(r.TokenFile, meshToken.Encode()))
				if r.ip(slices.Concat(ownersRoutes, c.setUp)...); c.spoil != nil {
					c.spoil(r)
				}
				if printed, _ := r.check(); !strings.Contains(printed, c.command) {
					t.Fatalf("check does not say %q:\n%s", c.command, printed)
				}
				want := slices.DeleteFunc(r.holdings(), func(line string) bool {
					return slices.ContainsFunc(c.gone, func(start string) bool { return strings.HasPrefix(line, start) })
				})
				if printed, err := r.shell(platform, c.command); err != nil {
					t.Fatalf("%s: %v\n%s", c.command, err, printed)
				}
				if diff := cmp.Diff(want, slices.DeleteFunc(r.holdings(), func(line string) bool { return strings.HasPrefix(line, "7000:") })); diff != "" {
					t.Errorf("%s should leave (-), but leaves (+):\n%s", c.command, diff)
				}
				said := func() string { printed, _ := r.check(); return printed }
				for deadline := time.Now().Add(time.Minute); strings.Contains(said(), c.command); time.Sleep(10 * time.Millisecond) {
					if time.Now().After(deadline) { // an address takes the kernel a moment
						t.Fatalf("the fault remains:\n%s", said())
					}
				}
			})
		}
	}
}

// questions change nothing.
var questions = []string{"ip link", "ip route show default"}

func TestNoCommandIsPrintedUntried(t *testing.T) {
	tried := slices.Clone(questions)
	for _, c := range remedies {
		tried = append(tried, c.command)
	}
	command := regexp.MustCompile("`((?:" + networkTools + ") [^`]*)|^((?:ip|sysctl|nft|iptables|ip6tables|tc) [^;]*)")
	verb, found := regexp.MustCompile(`%(\\\[\d\\\])?[sdv]`), 0
	for _, literal := range literals(t, "agent", "cmd", "controller", "driver") {
		for _, match := range command.FindAllStringSubmatch(literal, -1) {
			found++
			shape := regexp.MustCompile("^" + verb.ReplaceAllString(regexp.QuoteMeta(match[1]+match[2]), `\S+`) + "$")
			if !slices.ContainsFunc(tried, shape.MatchString) {
				t.Errorf("no case of remedies tries the command in %q", literal)
			}
		}
	}
	if found < len(questions) {
		t.Errorf("only %d commands were found", found)
	}
	r := newGateway(t)
	for _, platform := range platforms {
		if printed, err := r.shell(platform, strings.Join(questions, "\n")); err != nil || !strings.Contains(printed, "default via 192.168.1.1 dev wan0") {
			t.Errorf("on %s: %v\n%s", platform, err, printed)
		}
	}
}

// literals are the strings in the programs' source.
func literals(t *testing.T, folders ...string) (found []string) {
	for _, folder := range folders {
		err := filepath.WalkDir(filepath.Join(repository, folder), func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
				return err
			}
			file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
			if err != nil {
				return err
			}
			for node := range ast.Preorder(file) {
				if literal, is := node.(*ast.BasicLit); is && literal.Kind == token.STRING {
					text, _ := strconv.Unquote(literal.Value) // it has been parsed
					found = append(found, text)
				}
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	return found
}
