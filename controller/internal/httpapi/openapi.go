package httpapi

import (
	"fmt"
	"net/http"
	"net/netip"
	"reflect"
	"strings"
	"time"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/version"
)

type object = map[string]any

// ownForms gives the schemas of the types that write their own JSON.
var ownForms = map[reflect.Type]*jsonschema.Schema{
	reflect.TypeFor[time.Time]():       {Type: "string", Format: "date-time"},
	reflect.TypeFor[netip.Addr]():      {Type: "string"},
	reflect.TypeFor[netip.Prefix]():    {Type: "string"},
	reflect.TypeFor[compute.Parents](): {Type: "object", AdditionalProperties: &jsonschema.Schema{Types: []string{"string", "null"}}},
}

func (s *server) openAPI(w http.ResponseWriter, _ *http.Request) {
	if description, err := describe(s.served); err != nil {
		refuse(w, http.StatusInternalServerError, "%v", err)
	} else {
		answer(w, description)
	}
}

// describe writes OpenAPI 3.1.
func describe(routes []route) (_ object, err error) {
	schemas, paths := object{}, object{}
	media := func(c content) object {
		if c.shape == nil {
			return object{c.mediaType: object{}}
		}
		schema, bad := jsonschema.ForType(c.shape, &jsonschema.ForOptions{TypeSchemas: ownForms})
		if bad != nil {
			err = fmt.Errorf("describe %v: %w", c.shape, bad)
			return nil
		}
		allowNewFields(schema)
		if c.shape.Name() == "" {
			return object{c.mediaType: object{"schema": schema}}
		}
		schemas[c.shape.String()] = schema
		return object{c.mediaType: object{"schema": object{"$ref": "#/components/schemas/" + c.shape.String()}}}
	}
	for _, r := range routes {
		parameters := []object{}
		for _, p := range r.parameters {
			parameters = append(parameters, object{"name": p.name, "in": "query", "description": p.about, "required": p.required, "schema": object{"type": p.kind}})
		}
		security := []object{{"adminSecret": []string{}}}
		if r.access() == viewers {
			security = append(security, object{"viewerSecret": []string{}})
		}
		if r.access() != admins {
			security = append(security, object{})
		}
		operation := object{
			"operationId": strings.NewReplacer("/", "_", ".", "_").Replace(strings.TrimPrefix(strings.TrimPrefix(r.path, "/api/v1"), "/")),
			"summary":     r.summary, "parameters": parameters, "security": security,
			"responses": object{
				"200":     object{"description": r.summary, "content": media(r.answer)},
				"default": object{"description": "A refusal", "content": media(jsonOf[api.Error]())},
			},
		}
		if r.body.mediaType != "" {
			operation["requestBody"] = object{"required": true, "content": media(r.body)}
		}
		if paths[r.path] == nil {
			paths[r.path] = object{}
		}
		paths[r.path].(object)[strings.ToLower(r.method)] = operation
	}
	bearer := object{"type": "http", "scheme": "bearer"}
	return object{
		"openapi": "3.1.0", "paths": paths,
		"info": object{
			"title": "Copse controller", "version": version.String(),
			"description": "Where a secret is optional, it is so only on the controller's own host. Later releases may add fields.",
		},
		"components": object{"schemas": schemas, "securitySchemes": object{"adminSecret": bearer, "viewerSecret": bearer}},
	}, err
}

func allowNewFields(s *jsonschema.Schema) {
	if s == nil {
		return
	}
	if s.Properties != nil {
		s.AdditionalProperties = nil
	}
	for _, property := range s.Properties {
		allowNewFields(property)
	}
	allowNewFields(s.Items)
	allowNewFields(s.AdditionalProperties)
}
