package api

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
)

// Client talks to a controller. The zero value reads from [DefaultAddress].
type Client struct {
	// Address is HOST:PORT, or an http or https URL.
	Address string
	// Secret is the admin secret, which changes need, or the viewers'. Reads from another host need either.
	Secret string
	// TLS, if set, says whom to trust at an https URL.
	TLS *tls.Config
	// Dial, if set, opens the connections.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
}

// Status returns the state of the mesh.
func (c Client) Status(ctx context.Context) (*Status, error) {
	return call[*Status](ctx, c, http.MethodGet, "status", nil)
}

// Plan returns the plan in force.
func (c Client) Plan(ctx context.Context) (*Plan, error) {
	return call[*Plan](ctx, c, http.MethodGet, "plan", nil)
}

// History returns the latest plans, oldest first.
func (c Client) History(ctx context.Context, limit int) ([]PlanSummary, error) {
	return call[[]PlanSummary](ctx, c, http.MethodGet, fmt.Sprintf("history?limit=%d", limit), nil)
}

// Events returns the latest events, oldest first.
func (c Client) Events(ctx context.Context, limit int) ([]Event, error) {
	return call[[]Event](ctx, c, http.MethodGet, fmt.Sprintf("events?limit=%d", limit), nil)
}

// Do carries out an operator's order. It is in the store when Do returns.
func (c Client) Do(ctx context.Context, action Action, order Order) (Outcome, error) {
	body, err := json.Marshal(order)
	if err != nil {
		return Outcome{}, err
	}
	return call[Outcome](ctx, c, http.MethodPost, "node/"+string(action), body)
}

// Backup writes a consistent copy of the controller's store.
func (c Client) Backup(ctx context.Context, to io.Writer) error {
	body, err := c.open(ctx, http.MethodGet, "backup", nil)
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.Copy(to, body)
	return err
}

// Follow calls each for every event that the query picks after the given number, until each, the
// context or the connection fails.
func (c Client) Follow(ctx context.Context, query EventQuery, after uint64, each func(Event) error) error {
	body, err := c.open(ctx, http.MethodGet, "events/stream?"+query.with("after", after), nil)
	if err != nil {
		return err
	}
	defer body.Close()
	lines := bufio.NewScanner(body)
	lines.Buffer(nil, 1<<20)
	for lines.Scan() {
		data, found := bytes.CutPrefix(lines.Bytes(), []byte("data: "))
		if !found {
			continue
		}
		var event Event
		if err := json.Unmarshal(data, &event); err != nil {
			return fmt.Errorf("read event: %w", err)
		}
		if err := each(event); err != nil {
			return err
		}
	}
	if err := lines.Err(); err != nil {
		return err
	}
	return io.ErrUnexpectedEOF
}

func call[T any](ctx context.Context, c Client, method, path string, request []byte) (answer T, _ error) {
	body, err := c.open(ctx, method, path, request)
	if err != nil {
		return answer, err
	}
	defer body.Close()
	if err := json.NewDecoder(body).Decode(&answer); err != nil {
		return answer, fmt.Errorf("%s does not answer as a Copse controller does: %w", c.base(), err)
	}
	return answer, nil
}

func (c Client) base() string {
	switch {
	case c.Address == "":
		return "http://" + DefaultAddress
	case strings.Contains(c.Address, "://"):
		return strings.TrimRight(c.Address, "/")
	}
	return "http://" + c.Address
}

func (c Client) open(ctx context.Context, method, path string, body []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base()+"/api/v1/"+path, bytes.NewReader(body))
	if err != nil {
		return nil, fmt.Errorf("controller address %q is not HOST:PORT or a URL", c.Address)
	}
	if c.Secret != "" {
		request.Header.Set("Authorization", "Bearer "+c.Secret)
	}
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	// A bare transport uses no proxy and follows no redirect, so the secret goes nowhere else.
	response, err := (&http.Transport{DialContext: c.Dial, TLSClientConfig: c.TLS, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("no controller answers at %s: %w", c.base(), err)
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	refusal := &Error{Code: response.StatusCode}
	if json.NewDecoder(io.LimitReader(response.Body, 1<<16)).Decode(refusal) != nil || refusal.Text == "" {
		refusal.Text = fmt.Sprintf("%s answered %s", c.base(), response.Status)
		if response.StatusCode == http.StatusNotFound {
			refusal.Text += "; if that is a controller, it is too old for this command"
		}
	}
	return nil, refusal
}
