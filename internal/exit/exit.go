// Package exit lets a command choose its exit status.
package exit

import "fmt"

// Status ends a command with the status of another program, which has had its say.
type Status int

func (s Status) Error() string { return fmt.Sprint("exit status ", int(s)) }
