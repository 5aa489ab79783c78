package httpapi

import (
	"net/http"
	"reflect"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/api"
)

// route is served, and described in OpenAPI, from the one entry. It needs the admin secret unless access.go lists it.
type route struct {
	method, path, summary string
	serve                 http.HandlerFunc
	parameters            []parameter
	// body is the zero value if the route takes none.
	body, answer content
}

type parameter struct {
	name, kind, about string
	required          bool
}

// content has a shape if it is JSON of a type of ours.
type content struct {
	mediaType string
	shape     reflect.Type
}

func jsonOf[T any]() content { return content{"application/json", reflect.TypeFor[T]()} }

func get(path, summary string, serve http.HandlerFunc, answer content, parameters ...parameter) route {
	return route{method: http.MethodGet, path: path, summary: summary, serve: serve, answer: answer, parameters: parameters}
}

func optional(name, kind, about string) parameter { return parameter{name, kind, about, false} }

func (s *server) routes() []route {
	var (
		paced    = s.pacer.pace
		text     = content{mediaType: "text/plain"}
		document = jsonOf[map[string]any]()
		limit    = optional("limit", "integer", "The most to return, the latest being kept.")
		after    = optional("after", "integer", "Only events with a higher number.")
		since    = optional("since", "string", "An age, such as 24h or 7d, or a time in RFC 3339.")
		node     = optional("node", "string", "Only those that concern this router, by name or id.")
	)
	routes := []route{
		get("/healthz", "Whether the store can be written", s.health, text),
		get("/metrics", "Metrics for Prometheus", paced(newMetrics(s.engine).ServeHTTP), text),
		get("/api/v1/openapi.json", "This description", paced(s.openAPI), document),
		get("/api/v1/status", "Every router beside its plan, and the problems", paced(s.status), jsonOf[api.Status]()),
		get("/api/v1/links", "Every link, the worst first", paced(s.links), jsonOf[[]api.LinkSummary](), node),
		get("/api/v1/clients", "Each router's clients, asked for now, in bridge mode", s.clients, jsonOf[api.ClientList](),
			optional("find", "string", "Only the client with this MAC or address.")),
		get("/api/v1/path", "The hops that packets take, and why", paced(s.path), jsonOf[api.Path](),
			parameter{"from", "string", "A router's name or id.", true}, optional("to", "string", "Another router; by default, the Internet."),
			optional("since", "string", "Adds what has changed on it in that time: an age, such as 24h or 7d, or a time in RFC 3339.")),
		get("/api/v1/series", "A router's history, by default of the last 24 hours", paced(s.series), jsonOf[api.Series](),
			parameter{"node", "string", "A router's name or id.", true}, since),
		get("/api/v1/series/link", "The history of a link that a tree has used", paced(s.linkSeries), jsonOf[api.LinkSeries](),
			parameter{"from", "string", "A router's name or id.", true}, optional("to", "string", "The router at its other end; by default, the first one's parent."),
			optional("link", "string", "Its id, if the two share several."), since),
		get("/api/v1/plan", "The plan in force, or an earlier one", paced(s.plan), jsonOf[api.Plan](), optional("number", "integer", "An earlier plan's number.")),
		get("/api/v1/history", "The latest plans, oldest first", paced(s.history), jsonOf[[]api.PlanSummary](), limit),
		get("/api/v1/events", "The latest events, oldest first", paced(s.events), jsonOf[[]api.Event](), limit, after,
			optional("before", "integer", "Only events with a lower number, to page back."), since, node),
		get("/api/v1/events/stream", "Events as they happen", s.stream, content{mediaType: "text/event-stream"}, after, since, node),
		get("/api/v1/topology", "The mesh as a NetJSON NetworkGraph", paced(s.topology), document),
		get("/api/v1/meshviewer.json", "The mesh for a community's meshviewer", paced(s.meshviewer), jsonOf[viewerMap]()),
		get("/api/v1/advice", "Where the next gateway, link or radio should go; ask until it is ready", s.advice, jsonOf[adviceState]()),
		get("/api/v1/token", "Which routers have the latest mesh key", paced(s.keys), jsonOf[api.Keys]()),
		{
			method: http.MethodPost, path: "/api/v1/token/rotate", summary: "Start a rotation of the mesh key", serve: s.rotate,
			body: jsonOf[api.Rotation](), answer: jsonOf[api.Keys](),
		},
		{
			method: http.MethodPost, path: "/api/v1/speed", summary: "Measure each hop of a path, by loading it briefly", serve: s.speed,
			body: jsonOf[api.SpeedOrder](), answer: jsonOf[api.Speed](),
		},
		{
			method: http.MethodGet, path: "/api/v1/backup", summary: "A copy of the store", serve: s.backup,
			answer: content{mediaType: "application/octet-stream"},
		},
		{
			method: http.MethodPost, path: "/api/v1/solve", summary: "Plan a map in any format that `copse plan` reads", serve: s.solve,
			body: content{mediaType: "*/*"}, answer: jsonOf[compute.Plan](), parameters: solveParameters(),
		},
	}
	post := func(path, summary string, serve http.HandlerFunc, answer content) {
		routes = append(routes, route{method: http.MethodPost, path: path, summary: summary, serve: serve, body: jsonOf[api.Order](), answer: answer})
	}
	for _, action := range []api.Action{api.Drain, api.Undrain, api.Pin, api.Unpin, api.Forget, api.Revoke, api.Unrevoke, api.Approve, api.Rename, api.Replace} {
		post("/api/v1/node/"+string(action), "Do as `copse node "+string(action)+"` does", s.order(action), jsonOf[api.Outcome]())
	}
	for _, action := range []api.Action{api.Drain, api.Undrain, api.Pin, api.Unpin} {
		post("/api/v1/preview/"+string(action), "Say what `copse node "+string(action)+"` would do", s.preview(action), jsonOf[api.Preview]())
	}
	return append(routes, s.settingsRoutes()...)
}

func solveParameters() (parameters []parameter) {
	for _, p := range [][2]string{
		{"objective", "string"}, {"algorithm", "string"}, {"gateway", "string"}, {"time", "string"}, {"seed", "integer"},
		{"max_diameter", "integer"}, {"max_hops", "integer"}, {"max_degree", "integer"},
		{"fairness", "number"}, {"detour", "number"}, {"weak_link", "number"},
	} {
		parameters = append(parameters, optional(p[0], p[1], "As the flag of `copse plan`."))
	}
	return parameters
}
