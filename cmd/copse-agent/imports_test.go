package main

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

// Each of these would cost a router's flash a hundred kilobytes or more.
// The templates also stop the linker from dropping unused methods.
var forbidden = []string{
	"net/http", "crypto/tls", "crypto/x509", "text/template", "html/template", "regexp", "testing",
	"crypto/ecdh", "crypto/internal/fips140/nistec", // by way of x/crypto/curve25519, or a library for Noise
	"golang.org/x/crypto/cryptobyte", // it keeps math/big alive; see circl in go.mod
	"github.com/spf13", "go.etcd.io/bbolt", "github.com/prometheus", "golang.org/x/text", "github.com/mdlayher",
	"github.com/copse-mesh/copse/compute", "github.com/copse-mesh/copse/configs",
	"github.com/copse-mesh/copse/controller", "github.com/copse-mesh/copse/topology",
}

// This package fills tables as it starts, which the linker cannot drop. Its package nl is light.
const netlinkRoot = "github.com/vishvananda/netlink"

func TestTheAgentImportsNothingHeavy(t *testing.T) {
	list := exec.Command("go", "list", "-deps", ".")
	list.Env = append(os.Environ(), "GOOS=linux", "GOARCH=mipsle", "CGO_ENABLED=0")
	listing, err := list.Output()
	if err != nil || !strings.Contains(string(listing), "copse/agent\n") {
		t.Fatalf("go list: %v\n%s", err, listing)
	}
	for imported := range strings.FieldsSeq(string(listing)) {
		if imported == netlinkRoot {
			t.Errorf("the agent imports %s; use its package nl", imported)
		}
		for _, heavy := range forbidden {
			if strings.HasPrefix(imported+"/", heavy+"/") {
				t.Errorf("the agent imports %s", imported)
			}
		}
	}
}
