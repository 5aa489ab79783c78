package protocol

import (
	"fmt"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestOnlyTheBestGradeOfGatewayServes(t *testing.T) {
	s := shaped(6, [2]int{0, 1}, [2]int{1, 2}, [2]int{2, 3}, [2]int{3, 4}, [2]int{4, 5})
	main, backup, lossy, dead := s.routers[0], s.routers[2], s.routers[5], s.routers[4]
	main.fallback, backup.fallback, lossy.fallback, dead.fallback = tree.GradeFailing, tree.GradeBackup, tree.GradeShaky, tree.GradeFailing
	s.form(t)
	allUse := func(gateway *router) {
		t.Helper()
		s.expect(t, 5*time.Second, func() error {
			for _, r := range s.routers {
				if s.rootOf(r, wire.Forest) != gateway {
					return fmt.Errorf("router %d does not use gateway %d", r.index, gateway.index)
				}
			}
			return nil
		})
	}
	set := func(r *router, grade tree.Grade) {
		r.uplink, r.fallback = grade == tree.GradeGood, grade
		s.tell(r, nil)
	}
	allUse(main)
	set(main, tree.GradeFailing)
	allUse(backup)
	set(backup, tree.GradeFailing)
	allUse(lossy)
	set(backup, tree.GradeBackup)
	allUse(backup)
	set(main, tree.GradeSpare)
	allUse(main)
}
