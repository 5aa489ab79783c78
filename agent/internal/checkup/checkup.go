// Package checkup finds what is wrong with a router that its agent cannot put
// right. `copse-agent check` prints the findings, and a running agent reports
// them to the controller as problems. It changes nothing.
package checkup

import (
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/driver"
)

// checks run in this order. An agent repeats them every few seconds, so each must be cheap.
var checks = []func(*Exam){
	(*Exam).prefixes,
	(*Exam).lans,
	(*Exam).bridgeMode,
	(*Exam).gateway,
	(*Exam).foreignRoutes,
	(*Exam).routingRules,
	(*Exam).modules,
	(*Exam).shaping,
	(*Exam).firewall,
}

// Grade says how much a finding matters.
type Grade uint8

const (
	Pass Grade = iota
	// Hint is worth a look while setting up. A running agent does not report it.
	Hint
	// Warn is a problem with which the router still does its job, or may soon.
	Warn
	// Fail makes `copse-agent check` exit with 1.
	Fail
)

// Finding is one result of a check.
type Finding struct {
	Grade Grade
	// Subject is a word or an interface's name. Text makes sense without it.
	Subject, Text, Remedy string
}

// Exam is a router under examination. It may be run many times, by one goroutine.
type Exam struct {
	*host.View
	// Kernel is the exam's own, and not the one with which the agent applies its state.
	Kernel *driver.Driver
	// Running means that the agent itself asks, so what it installs is in the kernel.
	Running bool

	findings []Finding
	// These checks are too costly to repeat, and keep their findings.
	ofModules  kept[moduleNeeds]
	ofFirewall kept[string]
}

// Run makes every check.
func (e *Exam) Run(view *host.View) []Finding {
	e.View, e.findings = view, nil
	for _, check := range checks {
		check(e)
	}
	return e.findings
}

// kept holds a check's findings for as long as what they follow from stays the same.
type kept[Basis comparable] struct {
	basis    Basis
	findings []Finding
}

func (k *kept[Basis]) run(e *Exam, basis Basis, check func()) {
	if basis == k.basis {
		e.findings = append(e.findings, k.findings...)
		return
	}
	before := len(e.findings)
	check()
	k.basis, k.findings = basis, slices.Clone(e.findings[before:])
}

func (e *Exam) pass(subject, format string, args ...any) { e.add(Pass, subject, "", format, args...) }

func (e *Exam) add(grade Grade, subject, remedy, format string, args ...any) {
	e.findings = append(e.findings, Finding{grade, subject, fmt.Sprintf(format, args...), remedy})
}

// Problems words the findings that the controller should hear of.
func Problems(findings []Finding) (problems []string) {
	for _, f := range findings {
		if f.Grade >= Warn {
			problems = append(problems, f.Text+"; "+f.Remedy)
		}
	}
	return problems
}
