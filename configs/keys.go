package configs

import (
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"
)

// key is one setting, under its name in the file, bound to its place in a [Settings].
type key struct {
	name, usage string
	value       interface{ Set(text string) error }
}

func (s *Settings) keys() []key {
	return []key{
		{"listen", "where agents connect", (*word)(&s.Listen)},
		{"http", "where the page, the API and metrics are served", (*word)(&s.HTTP)},
		{"token_file", "the mesh's token", (*path)(&s.TokenFile)},
		{"key_file", "the controller's private key", (*path)(&s.KeyFile)},
		{"admin_secret_file", "the secret that changes need", (*path)(&s.AdminSecretFile)},
		{"viewer_secret_file", "a secret that may only watch, if the file exists", (*optionalPath)(&s.ViewerSecretFile)},
		{"tls_cert_file", "the certificate with which to serve the page and the API over TLS", (*optionalPath)(&s.TLS.CertFile)},
		{"tls_key_file", "the private key of tls_cert_file", (*optionalPath)(&s.TLS.KeyFile)},
		{"store", "the file that keeps nodes, plans and events", (*path)(&s.Store)},
		{"history_file", "the file that keeps 30 days of routers' and links' history (default: the store's name, and .history)", (*optionalPath)(&s.HistoryFile)},
		{"etcd", "a member of the etcd that is shared with standby controllers; may be repeated", (*urls)(&s.Etcd.URLs)},
		{"etcd_prefix", "what the mesh's keys in etcd start with", (*word)(&s.Etcd.Prefix)},
		{"etcd_ca_file", "the authority that signed etcd's certificates (default: the system's)", (*optionalPath)(&s.Etcd.CAFile)},
		{"etcd_cert_file", "the certificate to show to etcd", (*optionalPath)(&s.Etcd.CertFile)},
		{"etcd_key_file", "that certificate's private key", (*optionalPath)(&s.Etcd.KeyFile)},
		{"etcd_user", "the user to log in to etcd as", (*word)(&s.Etcd.User)},
		{"etcd_password_file", "that user's password", (*optionalPath)(&s.Etcd.PasswordFile)},
		{"map_tiles", "the URL, with {z}, {x} and {y}, of the tiles behind the live page's map", (*word)(&s.MapTiles)},
		{"map_attribution", "the credit that those tiles need", (*word)(&s.MapAttribution)},
		{"log_level", "debug, info, warn or error", (*level)(&s.LogLevel)},
		{"enrol", "open admits any router with the token; approve waits for the operator", (*word)(&s.Enrol)},
		{"max_nodes", "the most routers that may enrol", (*count)(&s.MaxNodes)},
		{"hold_down", "how long a gateway must be back before routers move to it", (*duration)(&s.HoldDown)},
		{"margin", "how much better a new plan must be, as a fraction", (*number)(&s.Margin)},
		{"search_time", "the longest search for each tree", (*duration)(&s.SearchTime)},
		{"plugin_timeout", "how long a plugin may overrun its search, before the built-in planner stands in", (*duration)(&s.PluginTimeout)},
		{"weak_link", "the cost above which a link is a last resort", (*number)(&s.WeakLink)},
		{"shortcuts", "whether traffic between routers may leave the backbone: true or false", (*offSwitch)(&s.BackboneOnly)},
		{"fair_shares", "whether each router is held to its share of the air and of its gateway's line: true or false", (*onSwitch)(&s.FairShares)},
		{"backbone.objective", "what the backbone minimises", (*word)(&s.Backbone.Objective)},
		{"backbone.algorithm", "how the backbone is searched", (*word)(&s.Backbone.Algorithm)},
		{"backbone.planner", "a `PROGRAM` that plans the backbone", (*optionalPath)(&s.Backbone.Planner)},
		{"backbone.max_diameter", "the limit of the objective diameter", (*count)(&s.Backbone.MaxDiameter)},
		{"backbone.max_hops", "the limit of the objective hops", (*count)(&s.Backbone.MaxHops)},
		{"backbone.max_degree", "the limit of the objective degree", (*count)(&s.Backbone.MaxDegree)},
		{"backbone.max_depth", "the most hops from the root, under other objectives; 0 is 30", (*count)(&s.Backbone.MaxDepth)},
		{"forest.objective", "what the gateway forest minimises", (*word)(&s.Forest.Objective)},
		{"forest.algorithm", "how the gateway forest is searched", (*word)(&s.Forest.Algorithm)},
		{"forest.planner", "a `PROGRAM` that plans the gateway forest", (*optionalPath)(&s.Forest.Planner)},
		{"forest.detour", "how much more than its best a path may cost", (*number)(&s.Forest.Detour)},
		{"forest.fairness", "the least Jain's index over a gateway's branches", (*number)(&s.Forest.Fairness)},
		{"forest.max_hops", "the limit of the objective hops", (*count)(&s.Forest.MaxHops)},
		{"forest.mbit_per_router", "the Mbit/s that a router of demand 1 is expected to use", (*number)(&s.Forest.MbitPerRouter)},
	}
}

func (k key) flag() string { return strings.NewReplacer(".", "-", "_", "-").Replace(k.name) }

func (k key) variable() string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(k.name, ".", "_"))
}

type (
	word         string
	path         string
	optionalPath string
	urls         []string
	count        int
	number       float64
	duration     time.Duration
	level        slog.Level
	onSwitch     bool
	// offSwitch is true when its key says false.
	offSwitch bool
)

func (w *word) Set(text string) error { *w = word(text); return nil }
func (w *word) String() string        { return string(*w) }
func (*word) Type() string            { return "string" }

func (p *path) Set(text string) error { *p = path(text); return nil }
func (p *path) String() string        { return string(*p) }
func (*path) Type() string            { return "file" }

func (p *optionalPath) Set(text string) error { *p = optionalPath(text); return nil }
func (p *optionalPath) String() string        { return string(*p) }
func (*optionalPath) Type() string            { return "file" }

// Set adds to the list, so that a flag can be repeated.
func (u *urls) Set(text string) error {
	*u = append(*u, strings.Fields(strings.ReplaceAll(text, ",", " "))...)
	return nil
}
func (u *urls) String() string { return strings.Join(*u, ",") }
func (*urls) Type() string     { return "URL" }

// Repeatable tells the command line so.
func (*urls) Repeatable() {}

// file returns where the key keeps a file's name, or nil if it keeps something else.
func (k key) file() *string {
	switch p := k.value.(type) {
	case *path:
		return (*string)(p)
	case *optionalPath:
		return (*string)(p)
	}
	return nil
}

func (c *count) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil {
		return fmt.Errorf("%q is not a whole number", text)
	}
	*c = count(n)
	return nil
}
func (c *count) String() string { return strconv.Itoa(int(*c)) }
func (*count) Type() string     { return "int" }

func (n *number) Set(text string) error {
	// A comma is decimal unless it could set off thousands, as in 1,500.
	whole, fraction, comma := strings.Cut(text, ",")
	plain := text
	if comma && (len(fraction) != 3 || whole == "0") {
		plain = whole + "." + fraction
	}
	x, err := strconv.ParseFloat(plain, 64)
	if err != nil {
		return fmt.Errorf("%q is not a plain number; write one such as 0.5 or 1500", text)
	}
	*n = number(x)
	return nil
}
func (n *number) String() string { return strconv.FormatFloat(float64(*n), 'g', -1, 64) }
func (*number) Type() string     { return "number" }

func (d *duration) Set(text string) error {
	parsed, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		return fmt.Errorf("%q is not a time with a unit, such as 500ms, 30s or 2m", text)
	}
	*d = duration(parsed)
	return nil
}
func (d *duration) String() string { return time.Duration(*d).String() }
func (*duration) Type() string     { return "duration" }

func (l *level) Set(text string) error {
	if (*slog.Level)(l).UnmarshalText([]byte(text)) != nil {
		return fmt.Errorf("%q is unknown; use debug, info, warn or error", text)
	}
	return nil
}
func (l *level) String() string { return strings.ToLower(slog.Level(*l).String()) }
func (*level) Type() string     { return "level" }

func (o *onSwitch) Set(text string) error {
	var on *bool
	err := optionalSwitch{&on}.Set(text)
	if err == nil {
		*o = onSwitch(*on)
	}
	return err
}
func (o *onSwitch) String() string { return strconv.FormatBool(bool(*o)) }
func (*onSwitch) Type() string     { return "true|false" }

func (o *offSwitch) Set(text string) error {
	on := onSwitch(!*o)
	err := on.Set(text)
	*o = offSwitch(!on)
	return err
}
func (o *offSwitch) String() string { return strconv.FormatBool(!bool(*o)) }
func (*offSwitch) Type() string     { return "true|false" }
