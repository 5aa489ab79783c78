package agentcmd

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

func parse(t *testing.T, line string) *options {
	t.Helper()
	var o options
	if err := o.flags().Parse(strings.Fields(line)); err != nil {
		t.Fatal(err)
	}
	return &o
}

func TestAValueThatCannotBeParsedIsAFaultOfTheCommandLine(t *testing.T) {
	for _, flag := range []string{"--log-level=loud", "--log-level=", "--bridge-cost=x", "--prefix=x", "--observe=x"} {
		if status := Main([]string{flag, "--version"}); status != 2 {
			t.Errorf("%s: exit status %d", flag, status)
		}
	}
}

func TestEveryUplinkIsKept(t *testing.T) {
	o := parse(t, "--uplink wan --uplink-backup --uplink lte --uplink wan --uplink sat")
	if o.Uplink != "wan" || !slices.Equal(o.OtherUplinks, []string{"lte", "sat"}) || !o.UplinkBackup || len(o.dropped) > 0 {
		t.Errorf("got %+v", o)
	}
}

func TestNoValueIsDroppedInSilence(t *testing.T) {
	for line, want := range map[string]string{
		"--name a --name b":                             `--name takes one value, so "a" is dropped for "b"`,
		"--uplink-capacity 5 --uplink-capacity=9":       "--uplink-capacity",
		"--observe --observe=false":                     "--observe",
		"--log-level info --log-level warn":             "--log-level",
		"--interface-cost wg0=2 --interface-cost wg0=3": `"wg0=2" is dropped`,
		"--interface-cost wg0=2 --interface-cost wg1=3": "",
		"--name a --name a --interface a --interface b": "",
	} {
		if got := strings.Join(parse(t, line).dropped, ""); !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("%s: got %q", line, got)
		}
	}
	var out bytes.Buffer
	o := parse(t, "--name a --name b")
	if check(&out, o.config(), o.dropped...); o.Name != "b" || !strings.Contains(out.String(), "FAIL  settings    --name takes one value") {
		t.Errorf("the name is %q, and check says:\n%s", o.Name, &out)
	}
}
