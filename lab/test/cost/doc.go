// Package cost measures what Copse takes of a router's processor and memory.
package cost
