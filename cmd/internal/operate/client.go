package operate

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

const (
	requestTime = 30 * time.Second
	caVariable  = "COPSE_CA_FILE"
)

// controllerFlags say where a running controller is, and how to prove oneself to it.
type controllerFlags struct{ config, address, secretFile, viewerFile, caFile string }

func (f *controllerFlags) register(cmd *cobra.Command) {
	addConfigFlag(cmd, &f.config)
	cmd.Flags().StringVar(&f.address, "http", "", "the controller's `HOST:PORT` or URL (default from the settings, or "+api.DefaultAddress+")")
	cmd.Flags().StringVar(&f.secretFile, "admin-secret-file", "", "read the admin secret from `FILE` (default from the settings)")
	cmd.Flags().StringVar(&f.viewerFile, "viewer-secret-file", "", "or the viewers' secret, which may only watch, from `FILE`")
	cmd.Flags().StringVar(&f.caFile, "ca-file", "", "use TLS, and trust the controller's certificate or its authority's in `FILE`")
	cmd.MarkFlagsMutuallyExclusive("admin-secret-file", "viewer-secret-file")
}

// settingsFile is "" if there is none to read.
func (f *controllerFlags) settingsFile() string {
	file := cmp.Or(f.config, os.Getenv(configVariable))
	if readable, err := os.Open(defaultConfig); err == nil {
		readable.Close()
		if f.address == "" { // this host's secret is not for a controller elsewhere
			file = cmp.Or(file, defaultConfig)
		}
	}
	return file
}

// client finds the controller. Its secret is missing for the reason noSecret, which matters only if one is asked for.
func (f *controllerFlags) client() (client api.Client, noSecret, err error) {
	file := f.settingsFile()
	settings, err := configs.Locate(file)
	if err != nil {
		return client, nil, err
	}
	client.Address = cmp.Or(f.address, reachable(settings.HTTP))
	if err := secure(&client, cmp.Or(f.caFile, os.Getenv(caVariable)), settings.TLS.CertFile); err != nil {
		return client, nil, err
	}
	switch {
	case f.secretFile != "":
		client.Secret, err = api.ReadSecret(f.secretFile)
		return client, nil, err
	case f.viewerFile != "":
		client.Secret, err = api.ReadViewerSecret(f.viewerFile)
		return client, nil, err
	}
	noSecret = errors.New("give --config or --admin-secret-file, or only to watch, --viewer-secret-file")
	if file != "" || os.Getenv("COPSE_ADMIN_SECRET_FILE") != "" {
		client.Secret, noSecret = api.ReadSecret(settings.AdminSecretFile)
	}
	if noSecret != nil && (file != "" || os.Getenv("COPSE_VIEWER_SECRET_FILE") != "") {
		client.Secret, _ = api.ReadViewerSecret(settings.ViewerSecretFile) // noSecret says enough
	}
	return client, noSecret, nil
}

// reachable turns an address that means "every interface" into one that can be dialled.
func reachable(listen string) string {
	host, port, _ := net.SplitHostPort(listen)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return listen
}

// use runs requests against the controller, and adds the remedy to their errors.
func (f *controllerFlags) use(requests func(api.Client) error) error {
	client, noSecret, err := f.client()
	if err != nil {
		return err
	}
	err = requests(client)
	refusal, refused := errors.AsType[*api.Error](err)
	switch doubt, doubted := errors.AsType[*tls.CertificateVerificationError](err); {
	case doubted:
		return fmt.Errorf("the certificate of %s is not trusted: %s; give it, or its authority's, with --ca-file", client.Address, printable.String(doubt.Err.Error()))
	case refused && (refusal.Code == http.StatusUnauthorized || refusal.Code == http.StatusForbidden) && noSecret != nil:
		return fmt.Errorf("%s: %w", printable.String(refusal.Text), noSecret)
	case refused:
		return errors.New(printable.String(refusal.Text))
	case errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("%w; start `copse controller`, or say where it is with --config or --http", err)
	}
	return err
}

// ask is use for one request that should be answered promptly.
func ask[T any](cmd *cobra.Command, f *controllerFlags, request func(api.Client, context.Context) (T, error)) (answer T, err error) {
	ctx, cancel := context.WithTimeout(cmd.Context(), requestTime)
	defer cancel()
	err = f.use(func(client api.Client) (err error) {
		answer, err = request(client, ctx)
		return err
	})
	return answer, err
}

func printJSON[T any](w io.Writer, value T, indent string) error {
	encoded, err := json.Marshal(value)
	if indent != "" {
		encoded, err = json.MarshalIndent(value, "", indent)
	}
	if err == nil {
		_, err = fmt.Fprintf(w, "%s\n", printable.JSON(encoded))
	}
	return err
}
