package page

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

// File is all that the page shows when it has no controller to ask.
type File struct {
	Setting
	Status api.Status `json:"status"`
	Study  Study      `json:"study"`
}

// Study is what is known of a plan for a map, and not of a live mesh.
type Study struct {
	Title string `json:"title"`
	Size  string `json:"size"`
	// Trees lists "forest", "backbone" or both.
	Trees []string `json:"trees"`
	// Unrated means that costs say nothing of links' quality, as when they are lengths.
	Unrated bool `json:"unrated,omitempty"`
	// Comparison is a table, whose first row is its head.
	Comparison [][]string `json:"comparison"`
	Notes      []string   `json:"notes"`
	Loads      []Load     `json:"loads"`
	WeakSpots  []WeakSpot `json:"weak_spots"`
	// Advice is nil, or a compute.Advice, which lies above this package.
	Advice any `json:"advice,omitempty"`
}

// Load is what a gateway carries in the plan, and would by shortest paths.
type Load struct {
	Gateway  api.NodeID `json:"gateway"`
	Planned  float64    `json:"planned"`
	Shortest float64    `json:"shortest"`
}

// WeakSpot is a node, or its link to Peer, and how many others would be lost with it.
type WeakSpot struct {
	Node    api.NodeID `json:"node"`
	Peer    api.NodeID `json:"peer,omitempty"`
	CutsOff int        `json:"cuts_off"`
}

// Write makes one HTML file that loads nothing. Names are only in its JSON, which has no angle brackets.
func (f *File) Write(w io.Writer) error {
	scene, err := json.Marshal(f)
	if err != nil {
		return fmt.Errorf("encode the page's data: %w", err)
	}
	modules, style := importMap(), read("page.css")
	policy := fmt.Sprintf("%s; img-src data:; style-src %s; script-src data: %s", Strict, digest(style), digest(modules))
	_, err = strings.NewReplacer(
		`<title>`, `<meta http-equiv="Content-Security-Policy" content="`+policy+"\">\n  <title>",
		`static/icon.svg`, dataURL("image/svg+xml", read("icon.svg")),
		`<link rel="stylesheet" href="static/page.css">`, "<style>"+string(style)+"</style>",
		`<script type="module" src="static/page.js"></script>`, `<script type="importmap">`+string(modules)+"</script>\n"+
			`  <script type="module" src="`+dataURL("text/javascript", []byte(`import "page.js";`))+`"></script>`,
		`</body>`, `  <script id="scene" type="application/json">`+string(printable.JSON(scene))+"</script>\n</body>",
	).WriteString(w, string(read("page.html")))
	return err
}

// importMap holds every script as it is served, but for its imports: nothing is relative to a data URL.
func importMap() []byte {
	scripts, _ := fs.Glob(Files, "static/*.js") // the pattern is sound
	imports := map[string]string{}
	for _, script := range scripts {
		name := path.Base(script)
		imports[name] = dataURL("text/javascript", bytes.ReplaceAll(read(name), []byte(` from "./`), []byte(` from "`)))
	}
	encoded, _ := json.Marshal(map[string]map[string]string{"imports": imports}) // all strings
	return encoded
}

// read drops the carriage returns of a checkout on Windows, as a browser does before it checks a digest.
func read(name string) []byte {
	content, _ := Files.ReadFile("static/" + name) // it is embedded
	return bytes.ReplaceAll(content, []byte("\r"), nil)
}

func dataURL(mediaType string, content []byte) string {
	return "data:" + mediaType + ";base64," + base64.StdEncoding.EncodeToString(content)
}

func digest(content []byte) string {
	sum := sha256.Sum256(content)
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
