// Package copse holds no code. Its test keeps the layout that CONTRIBUTING.md describes.
package copse

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const module = "github.com/copse-mesh/copse/"

// mayImport lists, for each folder, the others that it may use beside the ground, internal/.
// The longest folder that holds a package decides.
var mayImport = map[string][]string{
	"internal":      nil,
	"internal/draw": {"topology", "compute"},
	"topology":      nil,
	"compute":       {"topology"},
	"driver":        nil,
	"agent":         {"driver"},
	"configs":       {"compute", "topology"},
	"controller":    {"compute", "configs", "topology"},
	"lab":           {"agent", "compute", "configs", "controller", "driver", "topology"},
	"cmd":           {"agent", "compute", "configs", "controller", "driver", "lab", "topology"},
	"examples":      {"cmd", "compute", "topology"},
	"packaging":     nil,
	// It builds the copse command, whose modules must be fetched before the sandbox takes the network away.
	"lab/internal/labtest": {"cmd", "topology"},
}

// groundless folders use the ground in their tests alone, but for the packages listed, which know nothing of Copse.
var groundless = map[string][]string{"compute": nil, "driver": {"internal/lean", "internal/nlsocket"}}

type sourceFile struct {
	path, pkg string
	imports   []string
}

func sourceFiles(t *testing.T) (files []sourceFile) {
	err := filepath.WalkDir(".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && name != "." && (entry.Name() == "testdata" || strings.HasPrefix(entry.Name(), ".")) {
			return filepath.SkipDir
		}
		if err != nil || filepath.Ext(name) != ".go" || filepath.Dir(name) == "." {
			return err
		}
		parsed, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		file := sourceFile{path: filepath.ToSlash(name), pkg: strings.TrimSuffix(parsed.Name.Name, "_test")}
		for _, spec := range parsed.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value) // it has been parsed
			if ours, found := strings.CutPrefix(imported, module); found {
				file.imports = append(file.imports, ours)
			}
		}
		files = append(files, file)
		return nil
	})
	if err != nil || len(files) == 0 {
		t.Fatalf("found %d files: %v", len(files), err)
	}
	return files
}

func topFolder(name string) string {
	top, _, _ := strings.Cut(name, "/")
	return top
}

func TestImportsPointDownwards(t *testing.T) {
	for _, file := range sourceFiles(t) {
		folder := path.Dir(file.path)
		allowed, listed := mayImport[folder]
		for !listed && folder != "." {
			folder = path.Dir(folder)
			allowed, listed = mayImport[folder]
		}
		if !listed {
			t.Errorf("%s is in no folder of the layout", file.path)
		}
		allowed = append([]string{topFolder(folder)}, allowed...)
		spared, isGroundless := groundless[folder]
		if !isGroundless || strings.HasSuffix(file.path, "_test.go") {
			allowed = append(allowed, "internal")
		}
		for _, imported := range file.imports {
			if !slices.Contains(allowed, topFolder(imported)) && !slices.Contains(spared, imported) {
				t.Errorf("%s imports %s, but %s/ may use only %v", file.path, imported, folder, allowed)
			}
		}
	}
}

func TestNoTwoPackagesShareAName(t *testing.T) {
	homes := map[string]string{}
	for _, file := range sourceFiles(t) {
		folder := path.Dir(file.path)
		if home, taken := homes[file.pkg]; taken && home != folder && file.pkg != "main" {
			t.Errorf("%s and %s are both called %s", home, folder, file.pkg)
		}
		homes[file.pkg] = folder
	}
}

// pure are the agent's packages that decide. They are told the time, and reach neither the kernel nor another goroutine.
var pure = []string{"adjacency", "clock", "core", "clients", "guard", "host", "neighbour", "policy", "protocol", "revision", "routes", "settings", "sticky", "traffic", "tree"}

func TestTheAgentsDecisionsArePure(t *testing.T) {
	impure := regexp.MustCompile(`\b(time\.(Now|Since|Until|Sleep|After\w*|New\w+|Tick)|net\.(Dial|Listen)\w*|driver\.(Driver|Open\w*|Watch\w*))\b|\b(os|sync|atomic|syscall|unix|slog|context)\.[A-Z]|\tgo |<-`)
	for _, name := range pure {
		files, _ := filepath.Glob(filepath.Join("agent/internal", name, "*.go")) // the pattern is sound
		if len(files) == 0 {
			t.Errorf("there is no package %s", name)
		}
		for _, file := range files {
			source, err := os.ReadFile(file)
			if found := impure.Find(source); err != nil || found != nil && !strings.HasSuffix(file, "_test.go") {
				t.Errorf("%s has %q: %v", file, found, err)
			}
		}
	}
}
