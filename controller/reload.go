package controller

import (
	"fmt"
	"reflect"
	"strings"

	"github.com/copse-mesh/copse/configs"
)

// Reload puts the settings that load gives into force, or keeps the old ones if they are bad.
// Ports, files and etcd stay as they are until a restart. The error is also shown as a problem.
func (c *Controller) Reload(load func() (configs.Settings, error)) (fault error) {
	fresh, err := load()
	if err == nil {
		err = fresh.Validate()
	}
	var taken *configs.Settings
	if err != nil {
		fault = fmt.Errorf("the settings were not reloaded, and the old ones stay: %s", strings.ReplaceAll(err.Error(), "\n", "; "))
	} else {
		if kept := keepFixed(&fresh, *c.settings.Load()); len(kept) > 0 {
			fault = fmt.Errorf("the change to %s needs a restart of the controller", strings.Join(kept, ", "))
		}
		taken = &fresh
	}
	if !c.reconfigure(taken, fault) && fault != nil {
		c.log.Warn(fault.Error())
	}
	return fault
}

// reconfigure reports whether an engine is there to show the fault.
func (c *Controller) reconfigure(settings *configs.Settings, fault error) bool {
	c.changing.Lock()
	defer c.changing.Unlock()
	if settings != nil {
		c.settings.Store(settings)
	}
	t := c.term.Load()
	if t != nil {
		t.engine.Reconfigure(settings, fault)
	}
	return t != nil
}

// keepFixed undoes the changes that need a restart, and names them.
func keepFixed(fresh *configs.Settings, old configs.Settings) (kept []string) {
	keep := func(key string, setting *string, was string) {
		if *setting != was {
			*setting, kept = was, append(kept, key)
		}
	}
	keep("listen", &fresh.Listen, old.Listen)
	keep("http", &fresh.HTTP, old.HTTP)
	keep("token_file", &fresh.TokenFile, old.TokenFile)
	keep("key_file", &fresh.KeyFile, old.KeyFile)
	keep("admin_secret_file", &fresh.AdminSecretFile, old.AdminSecretFile)
	keep("viewer_secret_file", &fresh.ViewerSecretFile, old.ViewerSecretFile)
	keep("tls_cert_file", &fresh.TLS.CertFile, old.TLS.CertFile)
	keep("tls_key_file", &fresh.TLS.KeyFile, old.TLS.KeyFile)
	keep("store", &fresh.Store, old.Store)
	keep("history_file", &fresh.HistoryFile, old.HistoryFile)
	if !reflect.DeepEqual(fresh.Etcd, old.Etcd) {
		fresh.Etcd, kept = old.Etcd, append(kept, "etcd")
	}
	return kept
}
