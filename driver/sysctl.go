package driver

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Sysctl is a kernel setting.
type Sysctl struct {
	// Path is below /proc/sys, with slashes, for interface names may hold dots.
	Path  string
	Value string
	// Replaces, if set, is the only value that is changed.
	Replaces string
}

func (s Sysctl) String() string { return s.Path + " to " + s.Value }

func (s Sysctl) file() string { return filepath.Join("/proc/sys", s.Path) }

// write passes over a setting that is missing, as its interface may have just gone.
func (s Sysctl) write() error {
	if err := os.WriteFile(s.file(), []byte(s.Value), 0); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (d *Driver) applySysctls(sysctls []Sysctl) error {
	var failed faults
	for _, sysctl := range sysctls {
		raw, _ := os.ReadFile(sysctl.file()) // writing reports any fault
		was := strings.TrimSpace(string(raw))
		if was == sysctl.Value || sysctl.Replaces != "" && was != sysctl.Replaces {
			continue
		}
		err := sysctl.write()
		failed.note(err, "set", sysctl)
		if err == nil && was != "" && !slices.ContainsFunc(d.changed, func(old Sysctl) bool { return old.Path == sysctl.Path }) {
			d.changed = append(d.changed, Sysctl{Path: sysctl.Path, Value: was})
		}
	}
	return failed.err()
}

func (d *Driver) restoreSysctls() error {
	var failed faults
	for _, sysctl := range slices.Backward(d.changed) {
		failed.note(sysctl.write(), "restore", sysctl)
	}
	d.changed = nil
	return failed.err()
}
