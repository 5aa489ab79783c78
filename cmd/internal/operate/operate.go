// Package operate holds the commands that start a controller and talk to it. Each file holds one.
package operate

import "github.com/spf13/cobra"

// Commands returns them all.
func Commands() []*cobra.Command {
	return []*cobra.Command{newInit(), newController(), newStatus(), newLinks(), newClients(), newPath(), newSpeed(), newEvents(), newNode(), newToken(), newBackup()}
}
