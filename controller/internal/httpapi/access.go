package httpapi

import "slices"

// access is who may use a route.
type access int

const (
	// admins have the admin secret. A route is theirs alone unless it is listed below.
	admins access = iota
	// locals are also this host's own programs, with no secret.
	locals
	// viewers are also those who have the viewers' secret.
	viewers
)

// openToViewers changes nothing, sends nothing into the mesh, and lists no clients.
var openToViewers = []string{
	"/healthz",
	"/metrics",
	"/api/v1/advice",
	"/api/v1/events",
	"/api/v1/events/stream",
	"/api/v1/history",
	"/api/v1/links",
	"/api/v1/meshviewer.json",
	"/api/v1/openapi.json",
	"/api/v1/path",
	"/api/v1/plan",
	"/api/v1/series",
	"/api/v1/series/link",
	"/api/v1/status",
	"/api/v1/token",
	"/api/v1/topology",
}

// openToLocals has the controller work on the caller's own input, which is more than watching.
var openToLocals = []string{"/api/v1/solve"}

func (r route) access() access {
	switch {
	case r.method == "GET" && slices.Contains(openToViewers, r.path):
		return viewers
	case slices.Contains(openToLocals, r.path):
		return locals
	}
	return admins
}
