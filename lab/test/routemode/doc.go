// Package routemode holds the tests and benchmarks that run the real agent and
// controller in a lab. docs/reference/lab.md says how to write one.
package routemode
