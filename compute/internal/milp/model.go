// Package milp writes mixed-integer programs in the CPLEX LP format, and runs
// an outside solver on them.
package milp

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"strconv"
)

// Var is a variable of a [Model], numbered from zero in order of creation.
type Var int32

// Term is a variable with its coefficient.
type Term struct {
	Coef float64
	Var  Var
}

// Sense relates a row's terms to its right-hand side.
type Sense string

// The senses of a row.
const (
	AtMost Sense = "<="
	Equal  Sense = "="
)

// Model is a minimisation over binary and non-negative variables. Names must
// be unique and made of ASCII letters, digits and underscores.
type Model struct {
	// Notes are written at the top as comments; each must be a single line.
	Notes []string
	// Relaxed lets the binary variables take any value from 0 to 1.
	Relaxed bool

	columns []column
	rows    []row
}

type column struct {
	name   string
	cost   float64
	binary bool
}

type row struct {
	name  string
	terms []Term
	sense Sense
	rhs   float64
}

// Binary adds a variable that is 0 or 1.
func (m *Model) Binary(name string, cost float64) Var {
	m.columns = append(m.columns, column{name, cost, true})
	return Var(len(m.columns) - 1)
}

// Continuous adds a non-negative variable that costs nothing.
func (m *Model) Continuous(name string) Var {
	m.columns = append(m.columns, column{name: name})
	return Var(len(m.columns) - 1)
}

// Require adds a row.
func (m *Model) Require(name string, terms []Term, sense Sense, rhs float64) {
	m.rows = append(m.rows, row{name, terms, sense, rhs})
}

// Cost is the objective's value at a solution.
func (m *Model) Cost(values []float64) (cost float64) {
	for v, c := range m.columns {
		cost += c.cost * values[v]
	}
	return cost
}

// WriteLP writes the model, which must have a variable.
func (m *Model) WriteLP(w io.Writer) error {
	out := bufio.NewWriter(w)
	for _, note := range m.Notes {
		fmt.Fprintf(out, "\\ %s\n", note)
	}
	var objective []Term
	for v, c := range m.columns {
		if c.cost != 0 {
			objective = append(objective, Term{c.cost, Var(v)})
		}
	}
	fmt.Fprint(out, "Minimize\n")
	m.writeSum(out, "cost", objective)
	fmt.Fprint(out, "\nSubject To\n")
	for _, r := range m.rows {
		m.writeSum(out, r.name, r.terms)
		fmt.Fprintf(out, " %s %s\n", r.sense, number(r.rhs))
	}
	section, line := "Binary\n", " %s\n"
	if m.Relaxed {
		section, line = "Bounds\n", " %s <= 1\n"
	}
	fmt.Fprint(out, section)
	for _, c := range m.columns {
		if c.binary {
			fmt.Fprintf(out, line, c.name)
		}
	}
	fmt.Fprint(out, "End\n")
	return out.Flush()
}

// termsPerLine keeps lines within the 255 characters that every reader accepts.
const termsPerLine = 4

func (m *Model) writeSum(out *bufio.Writer, name string, terms []Term) {
	fmt.Fprint(out, " "+name+":")
	if len(terms) == 0 {
		terms = []Term{{}} // the format has no empty sum
	}
	for i, t := range terms {
		if i > 0 && i%termsPerLine == 0 {
			fmt.Fprint(out, "\n  ")
		}
		if t.Coef < 0 {
			fmt.Fprint(out, " - ")
		} else {
			fmt.Fprint(out, " + ")
		}
		if size := math.Abs(t.Coef); size != 1 {
			fmt.Fprint(out, number(size)+" ")
		}
		fmt.Fprint(out, m.columns[t.Var].name)
	}
}

func number(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }
