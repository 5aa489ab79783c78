package httpapi

import (
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/url"
)

// tlsHandshake is the first byte that a client of TLS sends, and begins no method of HTTP.
const tlsHandshake = 22

// Secure has a server speak TLS, and returns the port for it to serve. Loopback may still
// speak plain HTTP, so that health checks, tunnels and proxies on this host need no certificate.
func Secure(server *http.Server, port net.Listener, certificate func() *tls.Certificate) net.Listener {
	type connKey struct{}
	server.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		return context.WithValue(ctx, connKey{}, conn)
	}
	routes := server.Handler
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		secured := url.URL{Scheme: "https", Host: r.Host, Path: "/"}
		switch {
		case r.Context().Value(connKey{}).(*eitherConn).encrypted, fromLoopback(r):
			routes.ServeHTTP(w, r)
		case r.URL.Path == "/":
			http.Redirect(w, r, secured.String(), http.StatusTemporaryRedirect)
		default:
			refuse(w, http.StatusBadRequest, "this controller takes only TLS from other hosts; use %s", secured.String())
		}
	})
	return eitherPort{port, &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return certificate(), nil }}}
}

type eitherPort struct {
	net.Listener
	config *tls.Config
}

func (p eitherPort) Accept() (net.Conn, error) {
	conn, err := p.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &eitherConn{Conn: conn, config: p.config}, nil
}

// eitherConn learns at its first read whether it carries TLS, so a silent client holds up only itself.
// Deadlines and Close are the socket's own, and never wait for the client.
type eitherConn struct {
	net.Conn
	config *tls.Config
	// The first read sets these, before the server has anything to write.
	stream    net.Conn
	encrypted bool
}

func (c *eitherConn) Read(to []byte) (int, error) {
	if c.stream == nil {
		first := make([]byte, 1)
		if _, err := io.ReadFull(c.Conn, first); err != nil {
			return 0, err
		}
		c.stream = rewound{c.Conn, io.MultiReader(bytes.NewReader(first), c.Conn)}
		if c.encrypted = first[0] == tlsHandshake; c.encrypted {
			c.stream = tls.Server(c.stream, c.config)
		}
	}
	return c.stream.Read(to)
}

func (c *eitherConn) Write(from []byte) (int, error) {
	if c.stream == nil {
		return 0, net.ErrClosed
	}
	return c.stream.Write(from)
}

// rewound reads again what was read to tell its kind.
type rewound struct {
	net.Conn
	from io.Reader
}

func (c rewound) Read(to []byte) (int, error) { return c.from.Read(to) }
