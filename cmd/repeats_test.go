package cmd

import (
	"strings"
	"testing"
)

func TestAFlagThatTakesOneValueRefusesTwo(t *testing.T) {
	for call, flag := range map[string]string{
		"plan a.json --seed 1 --seed=2":                "--seed",
		"plan a.json --repair --repair=false":          "--repair",
		"events -n 1 --limit 2":                        "--limit",
		"controller --http :1 --http :2":               "--http",
		"node drain a --config a --config b":           "--config",
		"lab --name a kill n1 --name b":                "--name",
		"plan a.json --seed 1 --seed 1":                "",
		"plan a.json --gateway a --gateway b":          "",
		"init --range 10.1.0.0/16 --range 10.2.0.0/16": "",
		"controller --etcd http://a --etcd http://b":   "",
		"lab exec n1 ip --name a --name b":             "",
		"agent --uplink a --uplink b":                  "",
		"nonsense --seed 1 --seed 2":                   "",
	} {
		err := refuseRepeats(newRoot(), strings.Fields(call))
		if (err == nil) != (flag == "") || err != nil && !strings.HasPrefix(err.Error(), flag+" takes one value") {
			t.Errorf("%s: got %v", call, err)
		}
	}
}
