package httpapi

import (
	"fmt"
	"io"
	"net"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/copse-mesh/copse/internal/api"
)

// Standby returns the handler of a controller that is not the active one. Describe
// gives the one that is, if known, and why this one could not take over, if so.
func Standby(secrets Secrets, withTLS bool, describe func() (active *api.Controller, fault error)) http.Handler {
	g := guard{secrets}
	registry := prometheus.NewRegistry()
	registry.MustRegister(prometheus.NewGaugeFunc(
		prometheus.GaugeOpts{Name: "copse_standby_ready", Help: "Whether this standby could take over. The active controller leaves it out."},
		func() float64 { _, fault := describe(); return oneIf(fault == nil) }))

	mux := http.NewServeMux()
	mux.Handle("GET /metrics", g.protect(viewers, promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP))
	mux.Handle("GET /healthz", g.protect(viewers, func(w http.ResponseWriter, _ *http.Request) {
		if _, fault := describe(); fault != nil {
			refuse(w, http.StatusServiceUnavailable, "%v", fault)
			return
		}
		_, _ = io.WriteString(w, "standby\n")
	}))
	mux.Handle("/", g.protect(viewers, func(w http.ResponseWriter, _ *http.Request) {
		active, fault := describe()
		answerWith(w, http.StatusServiceUnavailable, api.Error{Text: "this controller is a standby; " + whereabouts(active, withTLS, fault), Active: active})
	}))
	return mux
}

func whereabouts(active *api.Controller, withTLS bool, fault error) string {
	switch {
	case active == nil && fault != nil:
		return fault.Error()
	case active == nil:
		return "an election is under way in etcd, so try again in a few seconds"
	}
	if host, _, _ := net.SplitHostPort(active.HTTP); net.ParseIP(host).IsLoopback() {
		return fmt.Sprintf("the active one is on the host %s: there, use --http %s", active.Host, active.HTTP)
	}
	if withTLS {
		return fmt.Sprintf("the active one is on the host %s: use --http https://%s", active.Host, active.HTTP)
	}
	return fmt.Sprintf("the active one is on the host %s: use --http %s", active.Host, active.HTTP)
}
