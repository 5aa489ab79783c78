package httpapi

import (
	"crypto/tls"
	"net"
	"net/http"
	"testing"

	"github.com/copse-mesh/copse/internal/etcdtest"
)

// farPort makes its clients seem to be on another host.
type farPort struct{ net.Listener }

type farConn struct{ net.Conn }

func (p farPort) Accept() (net.Conn, error) {
	conn, err := p.Listener.Accept()
	return farConn{conn}, err
}

func (farConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 1} }

func TestOtherHostsMustUseTLS(t *testing.T) {
	pair, err := tls.LoadX509KeyPair(etcdtest.SelfSigned(t))
	if err != nil {
		t.Fatal(err)
	}
	port, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := &http.Server{Handler: http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})}
	secured := Secure(server, farPort{port}, func() *tls.Certificate { return &pair })
	go func() { _ = server.Serve(secured) }()
	defer server.Close()
	host := port.Addr().String()
	silent, err := net.Dial("tcp", host)
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()

	transport := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}
	for address, want := range map[string]int{"https://" + host + "/metrics": 200, "http://" + host + "/metrics": 400, "http://" + host + "/": 307} {
		r, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, address, nil)
		response, err := transport.RoundTrip(r)
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
		if response.StatusCode != want || want == 307 && response.Header.Get("Location") != "https://"+host+"/" {
			t.Errorf("%s gave %s, %v", address, response.Status, response.Header)
		}
	}
}
