package compute_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func eachSize(b *testing.B, run func(*testing.B, *topology.Graph, compute.Options)) {
	for _, nodes := range []int{1000, 10_000} {
		mesh := meshgen.Geometric{Nodes: nodes, Degree: 10, Gateways: nodes / 50, ETX: true, Seed: 1}.Connected()
		for _, objective := range []string{"mab", "forest", "balance"} {
			b.Run(fmt.Sprint(objective, "/", nodes), func(b *testing.B) {
				b.ReportAllocs()
				run(b, mesh, compute.Options{Objective: objective, RepairOnly: true})
			})
		}
	}
}

func BenchmarkFirstPlan(b *testing.B) {
	eachSize(b, func(b *testing.B, mesh *topology.Graph, opts compute.Options) {
		for b.Loop() {
			solve(b, mesh, opts)
		}
	})
}

func BenchmarkRepair(b *testing.B) {
	eachSize(b, func(b *testing.B, mesh *topology.Graph, opts compute.Options) {
		opts.Previous = solve(b, mesh, opts).Parents
		damaged := without(mesh, linksInUse(mesh, opts.Previous)[0])
		for b.Loop() {
			solve(b, damaged, opts)
		}
	})
}

func linksInUse(mesh *topology.Graph, parents compute.Parents) (links []int) {
	for i, l := range mesh.Links {
		if parents[l.Source] == l.Target || parents[l.Target] == l.Source {
			links = append(links, i)
		}
	}
	return links
}

func without(mesh *topology.Graph, link int) *topology.Graph {
	damaged := *mesh
	damaged.Links = slices.Delete(slices.Clone(mesh.Links), link, link+1)
	return &damaged
}
