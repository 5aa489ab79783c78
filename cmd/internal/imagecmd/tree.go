package imagecmd

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/internal/wire"
)

type file struct {
	content []byte
	mode    fs.FileMode
}

func secret(content []byte) file { return file{content, 0o600} }

// tree holds a firmware's files, by their paths from its root.
type tree map[string]file

//go:embed firstboot
var firstBoot embed.FS

func (t tree) addScript(name, path string) {
	script, _ := firstBoot.ReadFile("firstboot/" + name) // it is embedded
	t[path] = file{script, 0o755}
}

// addController takes what `copse init` wrote to dir.
func (t tree) addController(dir string, token wire.Token) error {
	const settingsName = "copse.yaml"
	given, err := configs.Locate(filepath.Join(dir, settingsName))
	if err != nil {
		return err
	}
	if key, err := wire.ReadKey(given.KeyFile); err != nil {
		return err
	} else if key.Public() != token.Controller {
		return fmt.Errorf("the key %s does not belong to the token", given.KeyFile)
	}
	usual := configs.Default()
	for _, f := range [][2]string{
		{given.TokenFile, usual.TokenFile}, {given.KeyFile, usual.KeyFile}, {given.Store, usual.Store},
		{given.AdminSecretFile, usual.AdminSecretFile}, {given.ViewerSecretFile, usual.ViewerSecretFile},
		{given.TLS.KeyFile}, {given.Etcd.CAFile}, {given.Etcd.KeyFile}, {given.Etcd.PasswordFile},
	} {
		if path, name := f[0], f[1]; path != "" && !samePath(path, filepath.Join(dir, name)) {
			return fmt.Errorf("%s names %s, which the router would not have; leave that setting at its default", settingsName, path)
		}
	}
	for _, name := range []string{settingsName, usual.KeyFile, usual.AdminSecretFile, usual.ViewerSecretFile} {
		content, err := os.ReadFile(filepath.Join(dir, name))
		if err == nil {
			t[imageDir+name] = secret(content)
		} else if name != usual.ViewerSecretFile || !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func samePath(a, b string) bool {
	a, errA := filepath.Abs(a)
	b, errB := filepath.Abs(b)
	return errA == nil && errB == nil && a == b
}

// write makes out, whole or not at all. Only its owner may enter it, as the firmware that is built there is readable.
func (t tree) write(out string, packages []string) error {
	out, err := filepath.Abs(out)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(out), 0o755); err != nil {
		return fmt.Errorf("%w; choose another --out", err)
	}
	draft, err := os.MkdirTemp(filepath.Dir(out), ".image")
	if err != nil {
		return fmt.Errorf("%w; choose another --out", err)
	}
	defer os.RemoveAll(draft)
	// A line break would end the Image Builder's recipe, so the list is one line.
	err = errors.Join(t.writeFiles(filepath.Join(draft, "files")), os.WriteFile(filepath.Join(draft, "packages"), []byte(strings.Join(packages, " ")+"\n"), 0o644))
	if err != nil {
		return err
	}
	if info, err := os.Lstat(out); err == nil && (!info.IsDir() || os.Remove(out) != nil) {
		return fmt.Errorf("%s is in the way; choose another --out", out)
	}
	return os.Rename(draft, out)
}

// writeFiles sets every mode itself. The Image Builder copies them, the folders' too, so a strict umask would lock the router's daemons out of its root.
func (t tree) writeFiles(root string) error {
	for name, f := range t {
		path := filepath.Join(root, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return err
		}
		if err := errors.Join(os.WriteFile(path, f.content, 0o600), os.Chmod(path, f.mode)); err != nil {
			return err
		}
	}
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() {
			return err
		}
		return os.Chmod(path, 0o755)
	})
}
