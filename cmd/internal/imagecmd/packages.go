package imagecmd

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/internal/version"
)

const agentPackage, controllerPackage = "copse-agent", "copse-controller"

// essential names a file of each package that the first boot relies on, and that earlier releases lack.
var essential = map[string]string{agentPackage: "usr/libexec/copse-hook", controllerPackage: "etc/init.d/copse-controller"}

// addPackage unpacks one of our .ipk packages. As files, it suits an Image Builder of any release, whichever format that takes.
func (t tree) addPackage(dist, name, architecture string) error {
	ipk, err := findPackage(dist, name, architecture)
	if err != nil {
		return err
	}
	archive, err := os.ReadFile(ipk)
	if err != nil {
		return err
	}
	parts := tree{}
	if err = parts.unpack(archive); err == nil {
		err = t.unpack(parts["data.tar.gz"].content)
	}
	if err != nil {
		return fmt.Errorf("%s is damaged: %w", ipk, err)
	} else if _, found := t[essential[name]]; !found {
		return fmt.Errorf("%s is too old for an image; build the packages of this release", ipk)
	}
	return nil
}

func findPackage(dist, name, architecture string) (string, error) {
	entries, err := os.ReadDir(dist)
	if err != nil {
		return "", fmt.Errorf("--dist: %w", err)
	}
	var found []string
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), name+"_") && strings.HasSuffix(entry.Name(), "_"+architecture+".ipk") {
			found = append(found, entry.Name())
		}
	}
	switch own := name + "_" + version.String() + "_" + architecture + ".ipk"; {
	case slices.Contains(found, own):
		return filepath.Join(dist, own), nil
	case len(found) == 1:
		return filepath.Join(dist, found[0]), nil
	case len(found) > 1:
		return "", fmt.Errorf("%s has several versions, and none is this program's: %s", dist, strings.Join(found, ", "))
	case name == controllerPackage && architecture != "x86_64" && !strings.HasPrefix(architecture, "aarch64"):
		return "", fmt.Errorf("the controller needs a router with ARM64 or x86-64, and this one has %s", architecture)
	}
	return "", fmt.Errorf("%s has no %s package for %s; build one with packaging/release, or give --dist", dist, name, architecture)
}

// unpack adds the files of a .tar.gz.
func (t tree) unpack(archive []byte) error {
	plain, err := gzip.NewReader(bytes.NewReader(archive))
	if err != nil {
		return err
	}
	for entries := tar.NewReader(plain); ; {
		entry, err := entries.Next()
		if errors.Is(err, io.EOF) {
			_, err = io.Copy(io.Discard, plain) // the checksum is at the end
			return err
		} else if err != nil {
			return err
		} else if entry.Typeflag == tar.TypeDir {
			continue
		} else if entry.Typeflag != tar.TypeReg || !filepath.IsLocal(entry.Name) {
			return fmt.Errorf("%q is not a plain file within it", entry.Name)
		}
		content, err := io.ReadAll(entries)
		if err != nil {
			return err
		}
		t[path.Clean(entry.Name)] = file{content, entry.FileInfo().Mode().Perm()}
	}
}
