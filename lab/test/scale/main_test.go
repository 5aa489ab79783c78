//go:build ship

// Package scale has the lab tests that take many routers.
package scale

import (
	"os"
	"testing"

	"github.com/copse-mesh/copse/lab/internal/labtest"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }
