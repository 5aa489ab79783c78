package httpapi

import (
	"encoding/json"
	"net/http"

	"github.com/copse-mesh/copse/internal/api"
)

func (s *server) settingsRoutes() []route {
	routes := []route{get("/api/v1/settings", "What is set from afar, and which routers have it", s.pacer.pace(s.remoteSettings), jsonOf[api.Settings]())}
	for _, action := range []api.Action{api.Set, api.Unset} {
		routes = append(routes, route{
			method: http.MethodPost, path: "/api/v1/node/" + string(action), summary: "Do as `copse node " + string(action) + "` does",
			serve: s.configure(action), body: jsonOf[api.SettingsOrder](), answer: jsonOf[api.Outcome](),
		})
	}
	return routes
}

func (s *server) remoteSettings(w http.ResponseWriter, _ *http.Request) {
	answer(w, s.engine.View().RemoteSettings())
}

func (s *server) configure(action api.Action) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var order api.SettingsOrder
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxOrderSize))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&order); err != nil {
			refuse(w, http.StatusBadRequest, `the body must be JSON such as {"all": true, "settings": ["log-level=debug"]}: %v`, err)
		} else if order.All == (order.Node != "") || len(order.Settings) == 0 {
			refuse(w, http.StatusBadRequest, `the body must have "settings", and either a "node" or "all"`)
		} else if outcome, err := s.engine.Configure(r.Context(), action, order); err != nil {
			refuseChange(w, err)
		} else {
			answer(w, outcome)
		}
	}
}
