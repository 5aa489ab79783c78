package shares

import (
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
)

const (
	// A radio drowns frames well beyond the reach of any link that is worth reporting, so earshot is two links long.
	earshotLinks = 2
	// earshotMemory is how long what was found of it serves.
	earshotMemory = 30 * time.Second
)

// port is one interface of one router.
type port struct {
	router *model.Router
	name   string
}

func portOf(e model.End) port { return port{e.Router, e.Interface} }

// earshot is the ports whose links share a link's medium.
type earshot struct {
	near []port
	// wired means that no other link does.
	wired   bool
	foundAt time.Time
}

func (l *limit) ports(now time.Time) []port {
	if now.Sub(l.foundAt) >= earshotMemory {
		l.earshot = findEarshot(l.link, now)
	}
	return l.near
}

func findEarshot(link *model.Link, now time.Time) earshot {
	e := earshot{near: []port{portOf(link.A), portOf(link.B)}, wired: link.Usable && planner.Wired(link), foundAt: now}
	links := map[port]int{e.near[0]: 0, e.near[1]: 0}
	for i := 0; !e.wired && i < len(e.near) && links[e.near[i]] < earshotLinks; i++ {
		p := e.near[i]
		for _, l := range p.router.Links {
			next := portOf(*l.End(l.Other(p.router)))
			if _, seen := links[next]; !seen && l.Usable && l.End(p.router).Interface == p.name {
				links[next], e.near = links[p]+1, append(e.near, next)
			}
		}
	}
	return e
}

// charge adds a link on a claim's path to its draw.
// It is called for each end of the link that is in earshot, and counts the link once.
func (l *limit) charge(c *claim, link *model.Link, airtime float64) {
	if l.wired && link != l.link {
		return
	}
	if last := len(l.draws) - 1; last < 0 || l.draws[last].claim != c {
		l.draws, l.charged, c.drawing = append(l.draws, draw{claim: c}), nil, true
	}
	if l.charged != link {
		l.draws[len(l.draws)-1].airtime += airtime
		l.charged = link
	}
}
