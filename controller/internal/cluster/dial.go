package cluster

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/keypair"
	"github.com/copse-mesh/copse/internal/textfile"
)

const (
	dialTime = 3 * time.Second
	// redialTime is the least between attempts on one member. Checking a password costs etcd much more.
	redialTime  = 200 * time.Millisecond
	reloginTime = 2 * time.Second
)

// credentials reads the files anew for each connection, so that a renewed certificate needs no restart.
func credentials(s configs.Etcd) (clientv3.Config, error) {
	config := clientv3.Config{
		Username: s.User, DialTimeout: dialTime, Logger: zap.NewNop(), TLS: &tls.Config{MinVersion: tls.VersionTLS12},
	}
	if s.CAFile != "" {
		authority, err := textfile.Read(s.CAFile)
		if err != nil {
			return config, fmt.Errorf("etcd_ca_file: %w", err)
		}
		if config.TLS.RootCAs = x509.NewCertPool(); !config.TLS.RootCAs.AppendCertsFromPEM([]byte(authority)) {
			return config, fmt.Errorf("etcd_ca_file: %s holds no certificate in PEM form", s.CAFile)
		}
	}
	if s.CertFile != "" {
		pair, err := keypair.Read(s.CertFile, s.KeyFile)
		if err != nil {
			return config, fmt.Errorf("etcd_cert_file and etcd_key_file: %w", err)
		}
		config.TLS.Certificates = []tls.Certificate{pair}
	}
	if s.PasswordFile != "" {
		password, err := os.ReadFile(s.PasswordFile)
		if err != nil {
			return config, fmt.Errorf("etcd_password_file: %w", err)
		}
		if config.Password = strings.TrimRight(strings.TrimPrefix(string(password), "\ufeff"), "\r\n"); config.Password == "" {
			return config, fmt.Errorf("etcd_password_file: %s is empty", s.PasswordFile)
		}
	}
	return config, nil
}

// connect returns a client of the first member that has a quorum behind it. One client
// for all members would spread its calls over them, and take 10 s or more to drop a
// member whose host has died: longer than the lease, and than a takeover may take.
func (m *Member) connect(ctx context.Context) (*clientv3.Client, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type outcome struct {
		member int
		client *clientv3.Client
		err    error
	}
	outcomes := make(chan outcome)
	for i, url := range m.settings.URLs {
		go func() {
			for ctx.Err() == nil {
				client, err := m.dial(ctx, url)
				select {
				case outcomes <- outcome{i, client, err}:
					if err == nil {
						return
					}
				case <-ctx.Done():
					if err == nil {
						_ = client.Close()
					}
				}
				if errors.Is(err, rpctypes.ErrAuthFailed) || errors.Is(err, rpctypes.ErrPermissionDenied) {
					pause(ctx, reloginTime)
				}
				pause(ctx, redialTime)
			}
		}()
	}
	faults := make([]string, len(m.settings.URLs))
	for {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case o := <-outcomes:
			if o.err == nil || errors.Is(o.err, errForeign) {
				return o.client, o.err
			}
			faults[o.member] = fmt.Sprintf("%s: %v", m.settings.URLs[o.member], explain(o.err))
			m.fail(errors.New(strings.Join(slices.DeleteFunc(slices.Clone(faults), func(f string) bool { return f == "" }), "; ")))
		}
	}
}

func (m *Member) dial(ctx context.Context, url string) (_ *clientv3.Client, err error) {
	config, err := credentials(m.settings)
	if err != nil {
		return nil, err
	}
	// The client reports a refused connection or a bad certificate as a bare timeout. gRPC knows better.
	var cause atomic.Pointer[string]
	noteCause := func(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
		err := invoke(ctx, method, request, reply, conn, opts...)
		if _, detail, found := strings.Cut(status.Convert(err).Message(), "latest balancer error: "); found {
			detail = strings.Trim(strings.TrimPrefix(detail, "connection error: desc = "), `"`)
			cause.Store(&detail)
		}
		return err
	}
	defer func() {
		if detail := cause.Load(); detail != nil && errors.Is(err, context.DeadlineExceeded) {
			err = errors.New(*detail)
		}
	}()
	config.Endpoints, config.DialOptions = []string{url}, []grpc.DialOption{grpc.WithChainUnaryInterceptor(noteCause)}
	client, err := clientv3.New(config)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, dialTime)
	defer cancel()
	// This also keeps a controller that cannot read the store out of the election.
	if _, err := m.readHead(ctx, client); err != nil {
		_ = client.Close()
		return nil, err
	}
	return client, nil
}

// explain adds the remedy to what etcd says.
func explain(err error) error {
	switch {
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled):
		return errors.New("no answer in time; most of its members must be up, and in reach")
	case errors.Is(err, rpctypes.ErrNoSpace):
		return fmt.Errorf("%w; compact and defragment it, disarm its alarm, and run it with --auto-compaction-retention", err)
	case errors.Is(err, rpctypes.ErrAuthFailed), errors.Is(err, rpctypes.ErrUserEmpty):
		return fmt.Errorf("%w; check etcd_user and etcd_password_file", err)
	case errors.Is(err, rpctypes.ErrPermissionDenied):
		return fmt.Errorf("%w; let the user read and write all keys under etcd_prefix", err)
	}
	return err
}

func pause(ctx context.Context, span time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(span):
	}
}
