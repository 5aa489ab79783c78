// Package bridgemode holds the lab's tests and benchmarks of bridge mode.
package bridgemode
