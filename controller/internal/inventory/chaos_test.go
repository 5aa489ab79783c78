package inventory_test

import (
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

var (
	firstSeed = flag.Uint64("first-seed", 0, "the first seed of TestChaos")
	seedCount = flag.Uint64("seeds", 16, "how many seeds TestChaos runs")
)

// chaos rotates, revokes and drains amid splits, crashes, lost files and restores. It holds the mesh to three rules:
// no router is stranded, no thief is readmitted, and no order is lost in silence.
type chaos struct {
	*sim
	// own are the operator's routers. The stolen one keeps its id, and the forger takes new ones, with the best key that either has had.
	own            []*router
	stolen, forger *router
	forged         map[wire.NodeID]bool
	loot           map[wire.MeshKey]bool

	// backups are those that the present store descends from.
	backups           []backup
	restored, emptied bool
	ranges            []netip.Prefix
	drained           []*router
}

func newChaos(t *testing.T, seed uint64) *chaos {
	size := 4 + int(seed%4)
	c := &chaos{sim: newSim(t, seed, 1), forged: map[wire.NodeID]bool{}}
	for i := 1; i < size; i++ {
		c.join(c.routers[max(0, i-1-c.random.IntN(2))], c.add(fmt.Sprint("r", i), c.first))
	}
	c.own, c.loot = slices.Clone(c.routers), map[wire.MeshKey]bool{c.first.MeshKey: true}
	c.stolen, c.forger = c.add("stolen", c.first), c.add("forger", c.first)
	c.stop(c.forger)
	c.join(c.pick(), c.stolen)
	c.join(c.pick(), c.forger)
	c.forger.portal = seed%3 == 0
	c.pass(10 * time.Second)
	c.beforeChange = c.watch
	return c
}

func (c *chaos) pick() *router { return c.own[c.random.IntN(len(c.own))] }

// watch checks each change of a router's keys.
func (c *chaos) watch(r *router) func() {
	// Only a link that the controller can have heard of is owed anything, and a key request may be ten seconds on its way.
	kept := slices.DeleteFunc(slices.Clone(r.cables), func(l *cable) bool {
		return l.upAt.IsZero() || c.now.Sub(l.upAt) < 11*time.Second || !l.works() || !slices.Contains(c.own, l.other(r))
	})
	return func() {
		switch key := r.keys().Current; {
		case r == c.stolen:
			c.loot[key] = true
		case r == c.forger && !c.loot[key]:
			c.fail("a forged id was given a key")
		case r != c.forger && !c.emptied:
			for _, l := range kept {
				if !l.works() {
					c.fail("%s has lost its link to %s, which is %s", r.name, l.other(r).name, c.state(l.other(r)))
				}
			}
		}
	}
}

// rotateAsTold checks the list first, as the command says to. It knows a stranger there, but forgets what it revoked before.
func (c *chaos) rotateAsTold(added ...netip.Prefix) {
	for _, holder := range c.mesh.Snapshot().Keys().Routers {
		if id, _ := wire.ParseNodeID(string(holder.ID)); c.forged[id] && holder.State != api.KeyRevoked && holder.State != api.KeyPending {
			if _, err := c.order(api.Revoke, id); err != nil {
				return // it is the only portal
			}
		}
	}
	if c.rotate(added...) == nil {
		c.ranges = append(c.ranges, added...)
	}
}

func (c *chaos) disturb(restores bool) {
	switch r, event := c.pick(), c.random.IntN(14); {
	case event < 3:
		l := c.cables[c.random.IntN(len(c.cables))]
		l.cut = !l.cut
		c.note("%s-%s cut: %v", l.ends[0].name, l.ends[1].name, l.cut)
	case event == 3:
		c.note("%s restarts", r.name)
		c.start(r)
	case event == 4:
		c.note("%s loses its mesh key", r.name)
		r.disk = wire.Grant{}
		c.start(r)
	case event == 5:
		c.note("the forger takes a new id")
		c.forger.disk, c.forger.token = wire.Grant{}, []wire.Token{c.first, c.stolen.holder.Token()}[c.random.IntN(2)]
		c.giveID(c.forger)
		c.forged[c.forger.id] = true
	case c.mesh == nil:
		c.note("the controller starts")
		c.startController()
	case event == 6:
		c.note("the controller is killed")
		c.stopController()
	case event == 7:
		c.rotateAsTold(netip.PrefixFrom(netip.AddrFrom4([4]byte{172, byte(16 + len(c.ranges))}), 16))
	case event < 10:
		c.rotateAsTold()
	case event == 10:
		_, _ = c.order(api.Revoke, c.stolen.id) // an id can always be revoked
	case event == 11:
		if _, err := c.order(api.Drain, r.id); err == nil {
			c.drained = append(c.drained, r)
		}
	case event == 12 || len(c.backups) == 0:
		c.backups = append(c.backups, c.backUp())
	case restores:
		c.restoreAny()
	}
}

func (c *chaos) restoreAny() {
	c.backups = c.backups[:1+c.random.IntN(len(c.backups))]
	b := c.backups[len(c.backups)-1]
	if c.restored = true; c.random.IntN(5) == 0 {
		b, c.backups, c.emptied = backup{host: host{token: b.token}, portal: b.portal}, nil, true
	}
	c.restore(b, extent(c.random.IntN(int(extents))))
}

// heed does what the status says, and nothing else.
func (c *chaos) heed() {
	problems := strings.Join(c.problems(), "\n")
	for _, r := range c.own {
		if c.state(r) == api.KeyPending && strings.Contains(problems, "waiting for `copse node approve`") || strings.Contains(problems, "node "+r.id.String()+" asks to join") {
			_, _ = c.order(api.Approve, r.id) // neither revoked nor one too many
		}
	}
	if strings.Contains(problems, "`copse token rotate`") {
		c.rotateAsTold()
	}
}

func (c *chaos) run(restores bool) {
	for range 40 {
		c.disturb(restores)
		c.pass(time.Duration(c.random.ExpFloat64() * float64(2*time.Second)))
		if c.random.IntN(12) == 0 {
			c.pass(rekey.Patience) // so that a rotation ends without those that are cut off
		}
	}
	revoked := slices.ContainsFunc(c.own, func(r *router) bool { return slices.Contains(r.disk.Manifest.Revoked(), c.stolen.id) })
	showsDrain := slices.DeleteFunc(c.drained, func(r *router) bool { return !r.plan.Drained })
	for _, l := range c.cables {
		l.cut = false
	}
	if c.note("calm"); c.mesh == nil {
		c.startController()
	}
	if !c.await(time.Minute, func() bool { return c.inStep(c.own...) }) && !c.restored {
		c.fail("a router is stranded")
	}
	for round := 0; round == 0 || !c.inStep(c.own...); round++ {
		if round == 2*len(c.own) {
			c.fail("a router is stranded, though the operator did as the status said")
		}
		c.heed()
		c.pass(5 * time.Second)
		c.await(time.Minute, func() bool { return c.inStep(c.own...) })
	}

	manifest, token := c.mesh.Keys()
	if revoked && c.state(c.stolen) != api.KeyRevoked {
		c.fail("a revocation is lost")
	}
	if revoked && manifest.Edition.Number > 0 && c.loot[token.MeshKey] && !slices.ContainsFunc(c.problems(), func(p string) bool { return strings.Contains(p, "`copse token rotate`") }) {
		c.fail("the thief has the key, and the status does not say so")
	}
	for _, r := range showsDrain {
		if node, _ := c.mesh.Snapshot().Status().Node(r.id.String()); !node.Drained && !c.wasTold("older than the mesh") {
			c.fail("the drain of %s is lost in silence", r.name)
		}
	}
	for _, span := range c.ranges {
		if !wire.Within(token.Ranges, span) && !c.restored {
			c.fail("the range %s is lost", span)
		}
	}
}

func TestChaos(t *testing.T) {
	t.Parallel()
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { newChaos(t, seed).run(seed%4 > 0) })
	}
}
