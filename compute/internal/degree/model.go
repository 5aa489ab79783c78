package degree

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/milp"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// WriteLP writes one integer program for all the parts of a mesh.
func WriteLP(w io.Writer, parts []*search.Problem) error {
	model := &milp.Model{Notes: []string{
		"Cheapest spanning tree with variable degree bounds.",
		"x_i_j    link {i,j} is in the tree",
		"y_i_d    node i has degree d",
		"v_i_j_m  link {i,j} has the system that allows its ends degree m",
		"a_i_j    i is the parent of j",
		"f_i_j    the number of nodes that are reached from i by way of j",
	}}
	numbered, linked := 0, false
	for _, p := range parts {
		for v, n := range p.Nodes {
			model.Notes = append(model.Notes, fmt.Sprintf("node %d is %+.20q", numbered+v, n.ID))
		}
		if p.N() > 1 {
			d := newDesign(p)
			part := &program{design: d, Model: model, numbered: numbered, scale: 1}
			if err := part.build(d.usable, mostWrittenTerms); err != nil {
				return err
			}
			part.addFlow()
			linked = true
		}
		numbered += p.N()
	}
	if !linked {
		return errors.New("the mesh has no links, so there is no model to write")
	}
	return model.WriteLP(w)
}

// program builds the integer program of one part. The variables x, y and v, which
// [WriteLP] explains, are the paper's, but we keep only the m at which a price changes.
// The rest is ours. With δ(i) the links at i, it minimises Σ cost(e,m)·v(e,m), subject to:
//
//	system     Σ v(e,m) = x(e)
//	one        Σ y(i,d) = 1
//	degree     Σ x(e) over δ(i) = Σ d·y(i,d)
//	allow      Σ v(e,k) over k ≤ m  ≤  Σ y(i,d) over d ≤ m, for each e in δ(i)
//	crowd      Σ v(e,k) over δ(i) and k ≤ m  ≤  Σ d·y(i,d) over d ≤ m
//	orient     a(i,j) + a(j,i) = x(e)
//	parent     Σ a(i,j) over i = 1, or 0 for the root
//	childless  a(i,j) + y(i,1) ≤ 1, unless i is the root
//
// Crowd and childless only tighten the relaxation. Loops are ruled out by cuts, added
// in rounds, or in a model that must stand alone by a flow from the root, which is slower.
type program struct {
	*design
	*milp.Model
	// numbered is how many nodes earlier parts have put in the model.
	numbered int
	// scale multiplies the costs.
	scale float64
	// vars is nil for a link that is left out.
	vars []*linkVars
	cuts int
}

// linkVars holds a link's variables. In arc, 0 is towards end A and 1 towards end B.
type linkVars struct {
	chosen milp.Var
	system []milp.Var
	arc    [2]milp.Var
}

// end is 0 if v is the link's end A, and 1 if it is B.
func (p *program) end(link, v int) int {
	if p.Links[link].A == v {
		return 0
	}
	return 1
}

func plus(v milp.Var) milp.Term  { return milp.Term{Coef: 1, Var: v} }
func minus(v milp.Var) milp.Term { return milp.Term{Coef: -1, Var: v} }

func (p *program) name(kind string, nodes ...int) string {
	for _, v := range nodes {
		kind += fmt.Sprint("_", p.numbered+v)
	}
	return kind
}

// build gives every node but the root a parent, but leaves loops to addFlow or addCut.
func (p *program) build(include func(link int) bool, mostTerms int64) error {
	if terms := p.countTerms(include); terms > mostTerms {
		return fmt.Errorf("the integer program would have about %d terms, over the limit of %d", terms, mostTerms)
	}
	p.vars = make([]*linkVars, len(p.Links))
	for l := range p.Links {
		if include(l) {
			p.addLink(l)
		}
	}
	for v := range p.Nodes {
		p.addNode(v)
	}
	return nil
}

// A model's terms grow with the square of a hub's links. No solver gets far with more than mostSolvedTerms.
const mostSolvedTerms, mostWrittenTerms = 4_000_000, 100_000_000

// countTerms estimates a model's size without building it.
func (p *program) countTerms(include func(link int) bool) (terms int64) {
	const perEnd = 7 // the terms that each end of a link has, whatever its offers
	for _, arcs := range p.Adj {
		offers, degrees := 0, map[int]bool{}
		for _, a := range arcs {
			if !include(a.Link) {
				continue
			}
			terms, offers = terms+perEnd, offers+len(p.offers[a.Link])
			for i, o := range p.offers[a.Link] {
				if o.degree < len(arcs) {
					terms, degrees[o.degree] = terms+int64(i+1+o.degree), true // allow
				}
			}
		}
		terms += int64(offers) * int64(1+len(degrees)) // system and crowd
	}
	return terms
}

func (p *program) addLink(l int) {
	ends := [2]int{p.Links[l].A, p.Links[l].B}
	vars := &linkVars{chosen: p.Binary(p.name("x", ends[:]...), 0)}
	equipped := []milp.Term{minus(vars.chosen)}
	for _, o := range p.offers[l] {
		system := p.Binary(fmt.Sprint(p.name("v", ends[:]...), "_", o.degree), o.cost*p.scale)
		vars.system, equipped = append(vars.system, system), append(equipped, plus(system))
	}
	p.Require(p.name("system", ends[:]...), equipped, milp.Equal, 0)
	for i, to := range ends {
		vars.arc[i] = p.Binary(p.name("a", ends[1-i], to), 0)
	}
	p.Require(p.name("orient", ends[:]...), []milp.Term{plus(vars.arc[0]), plus(vars.arc[1]), minus(vars.chosen)}, milp.Equal, 0)
	p.vars[l] = vars
}

func (p *program) addNode(v int) {
	var links []int
	most := 1
	for _, a := range p.Adj[v] {
		if p.vars[a.Link] != nil {
			links, most = append(links, a.Link), max(most, p.offers[a.Link].top().degree)
		}
	}
	if most = min(most, max(1, len(links))); p.Nodes[v].Leaf {
		most = 1
	}
	// has[d-1] says that v has degree d.
	var has []milp.Var
	var one, count, parents []milp.Term
	for d := 1; d <= most; d++ {
		y := p.Binary(fmt.Sprint(p.name("y", v), "_", d), 0)
		has, one, count = append(has, y), append(one, plus(y)), append(count, milp.Term{Coef: float64(-d), Var: y})
	}
	for _, l := range links {
		vars, in, other := p.vars[l], p.end(l, v), p.Links[l].A+p.Links[l].B-v
		count, parents = append(count, plus(vars.chosen)), append(parents, plus(vars.arc[in]))
		if v != p.root {
			p.Require(p.name("childless", v, other), []milp.Term{plus(vars.arc[1-in]), plus(has[0])}, milp.AtMost, 1)
		}
	}
	p.Require(p.name("one", v), one, milp.Equal, 1)
	p.Require(p.name("degree", v), count, milp.Equal, 0)
	if v == p.root {
		p.Require(p.name("parent", v), parents, milp.Equal, 0)
	} else {
		p.Require(p.name("parent", v), parents, milp.Equal, 1)
	}
	for m := 1; m < most; m++ {
		p.addTolerance(v, m, links, has[:m])
	}
}

// addTolerance lets systems that allow no more than degree m meet at v only
// if v has one of the degrees in has, and then no more of them than that degree.
func (p *program) addTolerance(v, m int, links []int, has []milp.Var) {
	var all []milp.Term
	needed := false
	for _, l := range links {
		var touchy []milp.Term
		for i, o := range p.offers[l] {
			if o.degree <= m {
				touchy = append(touchy, plus(p.vars[l].system[i]))
			}
		}
		all = append(all, touchy...)
		if !slices.ContainsFunc(p.offers[l], func(o offer) bool { return o.degree == m }) {
			continue
		}
		for _, y := range has {
			touchy = append(touchy, minus(y))
		}
		p.Require(fmt.Sprint(p.name("allow", v, p.Links[l].A+p.Links[l].B-v), "_", m), touchy, milp.AtMost, 0)
		needed = true
	}
	if !needed {
		return
	}
	for i, y := range has {
		all = append(all, milp.Term{Coef: float64(-1 - i), Var: y})
	}
	p.Require(fmt.Sprint(p.name("crowd", v), "_", m), all, milp.AtMost, 0)
}

// addFlow rules out every loop at once: the root sends each node a unit along the arcs.
func (p *program) addFlow() {
	balance := make([][]milp.Term, p.N())
	for l, vars := range p.vars {
		if vars == nil {
			continue
		}
		ends := [2]int{p.Links[l].A, p.Links[l].B}
		for i, to := range ends {
			from := ends[1-i]
			flow := p.Continuous(p.name("f", from, to))
			p.Require(p.name("carry", from, to), []milp.Term{plus(flow), {Coef: float64(1 - p.N()), Var: vars.arc[i]}}, milp.AtMost, 0)
			balance[to], balance[from] = append(balance[to], plus(flow)), append(balance[from], minus(flow))
		}
	}
	for v, terms := range balance {
		if v != p.root {
			p.Require(p.name("reach", v), terms, milp.Equal, 1)
		}
	}
}

// tree reads the chosen links from a solution.
func (p *program) tree(values []float64) (links []int) {
	for l, vars := range p.vars {
		if vars != nil && values[vars.chosen] > 0.5 {
			links = append(links, l)
		}
	}
	return links
}
