package agent

import (
	"context"
	"os"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/checkup"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/pace"
	"github.com/copse-mesh/copse/agent/internal/wireless"
	"github.com/copse-mesh/copse/driver"
)

const (
	// checkupInterval is how long a fault of the router, or its repair, may go unreported.
	checkupInterval = 5 * time.Second
	// firstCheckup leaves the processor to the joining of the mesh.
	firstCheckup = 2 * time.Second
	// A large firewall that keeps changing is read less often, so as to take one part in checkupShare of the processor.
	checkupShare, longestCheckupInterval = 200, 2 * time.Minute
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
	_, s, err := c.read(false)
	if err != nil {
		return nil, err
	}
	kernel, err := driver.Open(s.Owns)
	if err != nil {
		return nil, err
	}
	defer kernel.Close()
	interfaces, err := kernel.Interfaces()
	if err != nil {
		return nil, err
	}
	var findings []Finding
	for _, f := range (&checkup.Exam{Kernel: kernel}).Run(host.Read(s, interfaces)) {
		findings = append(findings, Finding{f.Subject, f.Text, f.Remedy, f.Grade == checkup.Fail})
	}
	if c.LinkFigures != "" {
		findings = append(findings, examineFigures(c.LinkFigures))
	}
	if c.Hook != "" {
		findings = append(findings, examineHook(c.Hook))
	}
	return findings, nil
}

func examineHook(path string) Finding {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Mode()&0o111 == 0 {
		return Finding{Subject: "hook", Text: path + " is not a file that can be run", Remedy: "correct --hook, or give it the mode 755", Fatal: true}
	}
	return Finding{Subject: "hook", Text: path + " can be run"}
}

func examineFigures(path string) Finding {
	if _, err := (&wireless.File{Path: path}).Read(time.Now()); err != nil {
		return Finding{Subject: "figures", Text: err.Error(), Remedy: "mend the program that writes the file; until then, costs go by loss alone"}
	}
	return Finding{Subject: "figures", Text: path + " is sound and fresh"}
}

// examine passes on the router's problems whenever they change.
func (a *agent) examine(ctx context.Context) {
	kernel, err := driver.Open(nil) // it applies nothing
	if err != nil {
		a.findings.Set([]string{"the router cannot be checked: " + err.Error()})
		return
	}
	defer kernel.Close()
	var (
		exam           = checkup.Exam{Kernel: kernel, Running: true}
		view           *host.View
		last, problems []string
	)
	for due := time.After(firstCheckup); ; {
		select {
		case <-ctx.Done():
			return
		case view = <-a.examHost:
		case <-due:
			rest := pace.Rest(checkupShare, func() {
				if view != nil {
					problems = checkup.Problems(exam.Run(view))
				}
			})
			if due = time.After(min(max(rest, checkupInterval), longestCheckupInterval)); !slices.Equal(problems, last) {
				a.findings.Set(problems)
				last = problems
			}
		}
	}
}
