package engine

import (
	"log/slog"
	"path/filepath"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// keyFiles follow the manifest: the token, and a copy of the manifest that restoring the store leaves in place, as it does the orders.
type keyFiles struct {
	tokenPath, manifestPath string
	orders                  orderLog
	log                     *slog.Logger
	// What the files hold, or could not be given.
	edition  wire.Edition
	manifest wire.Digest
}

// resumeKeys takes the latest of what the token, the store and the file beside it say.
func resumeKeys(settings configs.Settings, token wire.Token, key wire.PrivateKey, stored wire.Manifest, log *slog.Logger) (*rekey.Authority, keyFiles) {
	files := keyFiles{tokenPath: settings.TokenFile, manifestPath: settings.Store + ".keys", orders: readOrderLog(settings.Store + ".orders"), log: log, edition: token.Edition}
	kept, err := wire.ReadManifest(files.manifestPath)
	if err != nil {
		log.Warn("the copy of the list of revoked routers is ignored, and written again", "error", err)
	}
	files.manifest = kept.Seal
	return rekey.NewAuthority(token, key, stored, kept), files
}

// update brings the files up to date. The store and the routers know all that they do, so a failure stops nothing.
func (f *keyFiles) update(manifest wire.Manifest, token wire.Token) {
	if f.manifest != manifest.Seal && manifest.Seal != (wire.Digest{}) {
		f.manifest = manifest.Seal
		if err := wire.WriteManifest(f.manifestPath, manifest); err != nil {
			f.log.Warn("cannot keep a copy of the list of revoked routers", "error", err)
		}
	}
	if f.edition != token.Edition && manifest.Outgoing == nil {
		f.edition = token.Edition
		path, err := filepath.EvalSymlinks(f.tokenPath)
		if err == nil {
			err = wire.ReplaceSecret(path, token.Encode())
		}
		if err != nil {
			f.log.Warn("cannot rewrite the token file; `copse token save` can, as the file's owner", "error", err)
		}
	}
}

// noteOrder takes one that the store has.
func (f *keyFiles) noteOrder(p *mesh.Proposal) {
	if p.Number == 0 {
		return
	}
	if err := f.orders.add(p.Number, p.Outcome.Text); err != nil {
		f.log.Warn("cannot keep a copy of the order", "error", err)
	}
}
