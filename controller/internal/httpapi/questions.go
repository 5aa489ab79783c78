package httpapi

import (
	"net/http"

	"github.com/copse-mesh/copse/controller/internal/jsonstream"
	"github.com/copse-mesh/copse/internal/api"
)

// named reads the parameter node, which is nil if absent. If it is bad, the request has been answered.
func (s *server) named(w http.ResponseWriter, r *http.Request) (_ []api.NodeID, ok bool) {
	name := r.URL.Query().Get("node")
	if name == "" {
		return nil, true
	}
	ids, err := s.engine.View().Named(name)
	if err != nil {
		refuse(w, http.StatusNotFound, "%v", err)
	}
	return ids, err == nil
}

func (s *server) links(w http.ResponseWriter, r *http.Request) {
	if of, ok := s.named(w, r); ok {
		answerInPieces(w, func(out *jsonstream.Writer) { jsonstream.List(out, s.engine.View().Links(of)) })
	}
}

// required reads a parameter that names a router. If it is absent, the request has been answered.
func required(w http.ResponseWriter, r *http.Request, name string) (_ string, ok bool) {
	text := r.URL.Query().Get(name)
	if text == "" {
		refuse(w, http.StatusBadRequest, "%s: give a router's name or id", name)
	}
	return text, text != ""
}

func (s *server) path(w http.ResponseWriter, r *http.Request) {
	if from, ok := required(w, r, "from"); ok && r.URL.Query().Get("since") != "" {
		s.pathSince(w, r, from, r.URL.Query().Get("to"))
	} else if ok {
		path, err := s.engine.View().Path(from, r.URL.Query().Get("to"))
		reply(w, path, err)
	}
}

func (s *server) plan(w http.ResponseWriter, r *http.Request) {
	if r.URL.Query().Get("number") == "" {
		answer(w, s.engine.View().Plan())
	} else if wanted, ok := number(w, r, "number", 0); ok {
		plan, err := s.engine.View().EarlierPlan(wanted)
		reply(w, plan, err)
	}
}
