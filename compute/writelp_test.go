package compute_test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

func TestAHubCannotSwellTheIntegerProgram(t *testing.T) {
	spokes := make([]id, 11_000)
	for i := range spokes {
		spokes[i] = id(fmt.Sprint(i))
	}
	err := compute.WriteLP(io.Discard, star(spokes, topology.Link{Cost: 1}), compute.Options{Objective: "degree", MaxDegree: 10_000})
	if err == nil || !strings.Contains(err.Error(), "over the limit of 100000000") {
		t.Errorf("got %v", err)
	}
}
