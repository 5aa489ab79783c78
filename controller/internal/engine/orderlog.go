package engine

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

const maxLoggedOrders = 50

// orderLog is a file beside the store, with the number and the outcome of each of the last orders.
// Restoring the store leaves it in place, so it tells which orders that has undone.
type orderLog struct {
	path  string
	lines []string
}

func readOrderLog(path string) orderLog {
	text, _ := os.ReadFile(path) // without it, only the routers' plans tell of a restore
	return orderLog{path, model.Last(strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' }), maxLoggedOrders)}
}

// after returns the outcomes of the orders beyond a count, and the count that they make.
func (l *orderLog) after(count uint64) (outcomes []string, _ uint64) {
	for _, line := range l.lines {
		field, outcome, _ := strings.Cut(line, " ")
		if number, err := strconv.ParseUint(field, 10, 63); err == nil && number > count {
			outcomes, count = append(outcomes, outcome), number
		}
	}
	return outcomes, count
}

func (l *orderLog) add(number uint64, outcome string) error {
	l.lines = model.Last(append(l.lines, fmt.Sprintf("%d %s", number, printable.String(outcome))), maxLoggedOrders)
	return wire.ReplaceSecret(l.path, strings.Join(l.lines, "\n"))
}
