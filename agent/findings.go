package agent

import (
	"context"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/checkup"
	"github.com/copse-mesh/copse/agent/internal/wireless"
	"github.com/copse-mesh/copse/driver"
)

const (
	// checkupInterval is how long a fault of the router, or its repair, may go unreported.
	checkupInterval = 5 * time.Second
	// firstCheckup leaves the processor to the joining of the mesh.
	firstCheckup = 2 * time.Second
)

// Finding is what [Config.Examine] found of one part of the router.
type Finding struct {
	// Subject is a word or an interface's name. Remedy is empty if all is well.
	Subject, Text, Remedy string
	// Fatal means that the router cannot do its job in the mesh.
	Fatal bool
}

// Examine looks for faults of the router that an agent with these settings could not
// put right, and would report as problems. It changes nothing.
func (c Config) Examine() ([]Finding, error) {
	id, err := resolve(c)
	if err != nil {
		return nil, err
	}
	exam, err := id.newExam()
	if err != nil {
		return nil, err
	}
	defer exam.Kernel.Close()
	var findings []Finding
	for _, f := range exam.Run() {
		findings = append(findings, Finding{f.Subject, f.Text, f.Remedy, f.Grade == checkup.Fail})
	}
	if c.LinkFigures != "" {
		findings = append(findings, examineFigures(c.LinkFigures))
	}
	return findings, nil
}

func examineFigures(path string) Finding {
	if _, err := (&wireless.File{Path: path}).Read(time.Now()); err != nil {
		return Finding{Subject: "figures", Text: err.Error(), Remedy: "mend the program that writes the file; until then, costs go by loss alone"}
	}
	return Finding{Subject: "figures", Text: path + " is sound and fresh"}
}

func (id identity) newExam() (*checkup.Exam, error) {
	kernel, err := driver.Open(id.router.Owns)
	return &checkup.Exam{Router: id.router, Observe: id.Observe, Kernel: kernel}, err
}

// examine passes on the router's problems whenever they change.
func (a *agent) examine(ctx context.Context) {
	exam, err := a.newExam()
	if err != nil {
		a.checkups.Set([]string{"the router cannot be checked: " + err.Error()})
		return
	}
	defer exam.Kernel.Close()
	exam.Running = true
	var last []string
	for wait := firstCheckup; ; wait = checkupInterval {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		exam.Router = *a.shared.Load()
		if problems := checkup.Problems(exam.Run()); !slices.Equal(problems, last) {
			a.checkups.Set(problems)
			last = problems
		}
	}
}
