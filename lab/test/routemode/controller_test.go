//go:build linux

package routemode

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

func TestTrafficOutlivesTheController(t *testing.T) {
	m := build(t, diamond, "g")
	start(t, m)
	x, c := m.Node("x"), m.Controller
	before := m.AwaitSettled()
	out, within := m.Flow(x, m.Internet.Addr), m.Flow(x, m.Node("g").Addr)
	expectBothFlow := func(during string, event func()) {
		t.Helper()
		began := time.Now()
		event()
		for _, flow := range []*testbed.Flow{out, within} {
			m.Must(flow.AwaitSteady(m.Context(), 500*time.Millisecond))
			expectNoLoss(t, during, flow.Since(began))
		}
	}

	expectBothFlow("when the controller was killed", c.Process.Kill)

	link := x.LinkTo(x.ForestParent())
	m.Across(out, link.Cut)
	m.AwaitReachable()
	m.Must(link.Heal())

	expectBothFlow("when the controller came back with its store", func() {
		m.Must(c.Start())
		awaitAllLinks(t, m)
		if after := m.AwaitSettled(); after.Plan.Number < before.Plan.Number {
			t.Errorf("plan numbers went back from %d to %d", before.Plan.Number, after.Plan.Number)
		}
	})

	// Orders raise the plan's number well above any that an empty store reaches below.
	for range 3 {
		relay := x.ForestParent()
		moveOff(t, m, x, relay)
		m.Order(api.Undrain, relay)
	}
	before = m.AwaitSettled()
	expectBothFlow("when the controller came back with no store", func() {
		c.Process.Kill()
		m.Must(os.Remove(c.StoreFile()))
		m.Must(c.Start())
		awaitAllLinks(t, m)
	})

	if now := m.AwaitSettled().Plan.Number; now+1 >= before.Plan.Number {
		t.Fatalf("the new store is at plan %d, which is not below the old one's %d", now, before.Plan.Number)
	}
	moveOff(t, m, x, x.ForestParent())
}

// moveOff drains a relay, and waits until the plan has moved its child.
func moveOff(t *testing.T, m *labtest.Mesh, child, relay *testbed.Node) {
	t.Helper()
	m.Order(api.Drain, relay)
	m.Await(func() error {
		if child.ForestParent() == relay || child.BackboneParent() == relay {
			return fmt.Errorf("%s still uses %s, which is drained", child, relay)
		}
		return nil
	})
	m.AwaitSettled()
}

func TestKillDuringWritesLosesNoOrder(t *testing.T) {
	m := build(t, "g-a", "g")
	m.Start()
	c := m.Controller
	client, err := c.Client()
	m.Must(err)
	for round := range 6 {
		// Orders for g keep the store busy until the kill; the one for a must survive it.
		busy := make(chan struct{})
		go func() {
			defer close(busy)
			for i := 0; ; i++ {
				if _, err := client.Do(t.Context(), []api.Action{api.Drain, api.Undrain}[i%2], api.Order{Node: "g"}); err != nil {
					return
				}
			}
		}()
		drained := round%2 == 0
		m.Order([]api.Action{api.Drain, api.Undrain}[round%2], m.Node("a"))
		c.Process.Kill()
		<-busy
		m.Must(c.Start())
		status := m.AwaitStatus(func(*api.Status) error { return nil })
		if a, found := status.Node("a"); !found || a.Drained != drained {
			t.Fatalf("round %d: a is known: %v, and drained: %v; want drained: %v", round, found, a.Drained, drained)
		}
	}
}

func TestCorruptStoreIsRefusedAndKept(t *testing.T) {
	m := build(t, "g-a", "g")
	m.Start()
	c := m.Controller
	m.Must(c.Process.Stop(m.Context()))
	sound, err := os.ReadFile(c.StoreFile())
	m.Must(err)
	const headers = 8192
	for name, corrupt := range map[string][]byte{
		"not a store":       bytes.Repeat([]byte("shopping list\n"), 4000),
		"cut short":         sound[:headers+100],
		"pages overwritten": append(bytes.Clone(sound[:headers]), bytes.Repeat([]byte{0xa5}, len(sound)-headers)...),
	} {
		m.Must(os.WriteFile(c.StoreFile(), corrupt, 0o600))
		logged := len(c.Process.Log())
		m.Must(c.Start())
		err := c.Process.Wait(m.Context())
		said := c.Process.Log()[logged:]
		if err == nil || c.Process.Running() || !strings.Contains(said, c.StoreFile()) || strings.Contains(said, "goroutine ") {
			t.Errorf("%s: the controller ended with %v, saying %q; want an error that names the file", name, err, said)
		}
		if after, _ := os.ReadFile(c.StoreFile()); !bytes.Equal(after, corrupt) {
			t.Errorf("%s: the file was changed", name)
		}
	}
	m.AwaitReachable()
}

// smallDisk mounts a disk of its own for the controller's store, and returns a function that fills it.
func smallDisk(t *testing.T, m *labtest.Mesh) (fill func(), filler string) {
	disk := filepath.Join(m.Dir, "disk")
	m.Must(os.Mkdir(disk, 0o700))
	m.Must(unix.Mount("tmpfs", disk, "tmpfs", 0, "size=1m"))
	t.Cleanup(func() { m.Must(unix.Unmount(disk, unix.MNT_DETACH)) })
	m.Controller.Flags = []string{"--store", filepath.Join(disk, "copse.db")}
	filler = filepath.Join(disk, "filler")
	return func() {
		if os.WriteFile(filler, make([]byte, 1<<20), 0o600) == nil {
			t.Fatal("the disk did not fill")
		}
	}, filler
}

func TestFullDiskIsReportedAndLosesNothing(t *testing.T) {
	m := build(t, diamond, "g")
	fill, filler := smallDisk(t, m)
	m.Start()
	c := m.Controller
	m.Order(api.Drain, m.Node("b"))
	fill()
	client, err := c.Client()
	m.Must(err)
	m.AwaitStatus(func(status *api.Status) error {
		if strings.Contains(strings.Join(problems(status), "\n"), "the disk is full") {
			return nil
		}
		for i := range 50 { // each order adds an event, until the store must grow
			_, err := client.Do(t.Context(), []api.Action{api.Drain, api.Undrain}[i%2], api.Order{Node: "x"})
			if err != nil && !strings.Contains(err.Error(), "the disk is full") {
				t.Fatalf("an order failed with %q; want to hear of the full disk", err)
			}
		}
		return errors.New("the full disk is not reported")
	})
	m.AwaitReachable()

	c.Process.Kill()
	m.Must(os.Remove(filler))
	m.Must(c.Start())
	if b, _ := m.AwaitSettled().Node("b"); !b.Drained {
		t.Error("an order from before the disk filled was lost")
	}
}
