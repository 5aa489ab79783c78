package testenv

import (
	"bufio"
	"fmt"
	"os/exec"
	"strings"
	"testing"
)

// HoldTable has another program own a table of nftables, such as "inet copse", in the caller's network
// namespace until release or the test's end. The kernel then refuses all others that table, as it does for a missing module.
func HoldTable(t testing.TB, table string) (release func()) {
	t.Helper()
	holder := exec.Command(Program(t, "nft", "nftables"), "--interactive")
	orders, _ := holder.StdinPipe() // these fail only once the program has started
	printed, _ := holder.StdoutPipe()
	if err := holder.Start(); err != nil {
		t.Fatal(err)
	}
	release = func() {
		_ = orders.Close()
		_ = holder.Wait()
	}
	t.Cleanup(release)
	_, _ = fmt.Fprintf(orders, "add table %s; delete table %[1]s; add table %[1]s { flags owner; }\nlist table %[1]s\ndescribe ip ttl\n", table)
	for lines := bufio.NewScanner(printed); lines.Scan() && !strings.Contains(lines.Text(), "datatype"); {
		if strings.TrimSpace(lines.Text()) == "flags owner" {
			return release
		}
	}
	Missing(t, "nft or the kernel cannot give a table an owner")
	return nil
}
