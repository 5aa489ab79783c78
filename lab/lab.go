//go:build linux

package lab

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/exit"
	"github.com/copse-mesh/copse/internal/sandbox"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/remote"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/lab/internal/tour"
	"github.com/copse-mesh/copse/topology"
)

const defaultLabName = "default"

// The descriptors that the sandbox inherits; the last two only with --keep.
const (
	labMeshFD = 3 + iota
	labOrdersFD
	labWebFD
)

type labOptions struct {
	read         meshReader
	reading      topology.ReadOptions
	name         string
	mode         string
	seed         uint64
	keep, shared bool
}

func newLab(read meshReader) *cobra.Command {
	o := labOptions{read: read}
	cmd := &cobra.Command{
		Use:   "lab [FILE]",
		Short: "Run a whole mesh on this machine, break it, and watch it recover",
		Long: `Run a whole mesh on this machine: a network namespace and a real agent for each
router, a lossy radio medium, gateways with NAT, and the controller. The lab
plans the mesh, proves it with packets, breaks it, and prints each outage.

FILE is any mesh that "copse plan" reads; without it, the lab makes one up.
It needs no root, never touches this machine's network, and leaves nothing behind.`,
		Example: `  copse lab
  copse lab --mode bridge
  copse lab mesh.netjson.json --keep
  copse lab exec n3 ip route show table all`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if sandbox.Inside() {
				return o.runInside(cmd)
			}
			return o.runOutside(cmd, args)
		},
	}
	f := cmd.Flags()
	f.BoolVar(&o.keep, "keep", false, "leave the mesh running afterwards, for the subcommands and the controller's page")
	f.StringVar(&o.mode, "mode", string(wire.ModeRoute), "`MODE` of the mesh: route, or bridge for one Ethernet segment with a client behind each router")
	f.BoolVar(&o.shared, "shared-channel", false, "put the radios on one channel of 802.11, with collisions, hidden senders, faint neighbours and slow rates")
	f.Uint64Var(&o.seed, "seed", 1, "which mesh to make up if there is no FILE")
	f.StringSliceVar(&o.reading.LinkTypes, "link-type", nil, "keep only links of these `TYPES`, as copse plan does")
	f.StringVar(&o.reading.Encoding, "encoding", "", "code page `NAME` of a file that is not Unicode (default windows-1252)")
	cmd.PersistentFlags().StringVar(&o.name, "name", defaultLabName, "`NAME` of the kept lab, to run several at once")
	cmd.AddCommand(newLabOrders(&o.name)...)
	return cmd
}

// runOutside does all that needs the user's own files or network, and starts the sandbox.
func (o *labOptions) runOutside(cmd *cobra.Command, args []string) error {
	if mode := wire.Mode(o.mode); mode != wire.ModeRoute && mode != wire.ModeBridge {
		return fmt.Errorf("the lab has no mode %q; use %s or %s", o.mode, wire.ModeRoute, wire.ModeBridge)
	}
	mesh, err := o.mesh(cmd, args)
	if err != nil {
		return err
	}
	meshFile, err := inMemory(mesh)
	if err != nil {
		return err
	}
	files := []*os.File{meshFile}
	if o.keep {
		listeners, err := o.listen()
		if err != nil {
			return err
		}
		files = append(files, listeners...)
	}
	status, err := sandbox.Run(files...)
	if err == nil && status != 0 {
		return exit.Status(status)
	}
	return err
}

func (o *labOptions) mesh(cmd *cobra.Command, args []string) (mesh *topology.Graph, err error) {
	if len(args) == 0 {
		return tour.Generate(o.seed), nil
	}
	if mesh, err = o.read(cmd, args[0], o.reading); err != nil {
		return nil, err
	}
	if err := testbed.Check(mesh); err != nil {
		return nil, err
	}
	if wire.Mode(o.mode) == wire.ModeRoute {
		for _, id := range tour.EnsureGateways(mesh) {
			cmd.PrintErrf("The mesh marks no gateway, so %q gets an uplink.\n", id)
		}
	}
	if warning := tour.NeighbourTableWarning(mesh); warning != "" {
		cmd.PrintErrln(warning)
	}
	return mesh, nil
}

func inMemory(mesh *topology.Graph) (*os.File, error) {
	fd, err := unix.MemfdCreate("mesh", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "mesh")
	if err := json.NewEncoder(file).Encode(mesh); err != nil {
		return nil, err
	}
	_, err = file.Seek(0, io.SeekStart)
	return file, err
}

// listen opens the sockets for orders and for HTTP. The usual port spares `copse status` a flag.
func (o *labOptions) listen() ([]*os.File, error) {
	orders, err := remote.Listen(o.name)
	if err != nil {
		return nil, err
	}
	defer orders.Close()
	web, err := net.Listen("tcp", api.DefaultAddress)
	if err != nil {
		if web, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			return nil, err
		}
	}
	defer web.Close()
	ordersFile, ordersErr := orders.File()
	webFile, webErr := web.(*net.TCPListener).File()
	return []*os.File{ordersFile, webFile}, errors.Join(ordersErr, webErr)
}

func (o *labOptions) runInside(cmd *cobra.Command) error {
	if err := sandbox.Prepare(); err != nil {
		return err
	}
	config := testbed.Config{Copse: sandbox.Executable(), Mode: wire.Mode(o.mode), IPv6: true, SharedChannel: o.shared}
	meshFile := os.NewFile(labMeshFD, "mesh")
	if err := errors.Join(json.NewDecoder(meshFile).Decode(&config.Graph), meshFile.Close()); err != nil {
		return err
	}
	// The lab is never closed: all of it ends with this process.
	t := tour.New(cmd.OutOrStdout())
	if !o.keep {
		err := t.Run(cmd.Context(), config)
		if err == nil {
			fmt.Fprintln(cmd.OutOrStdout(), "Add --keep to explore it yourself, or give a FILE to try your own mesh.")
		}
		return err
	}
	return o.tourAndKeep(cmd, t, config)
}

func (o *labOptions) tourAndKeep(cmd *cobra.Command, t *tour.Tour, config testbed.Config) error {
	orders, ordersErr := inheritedListener(labOrdersFD)
	web, webErr := inheritedListener(labWebFD)
	if err := errors.Join(ordersErr, webErr); err != nil {
		return err
	}
	failure := t.Run(cmd.Context(), config)
	if t.Lab == nil || cmd.Context().Err() != nil {
		return failure
	}
	// A mesh that failed is kept as it is, to be looked into.
	if failure != nil {
		cmd.PrintErrln("copse:", failure)
		failure = exit.Status(1)
	} else if err := t.Repair(cmd.Context()); err != nil {
		return err
	}
	printLabInvitation(cmd.OutOrStdout(), t.Lab, o.name, web.Addr().String())
	remote.Serve(cmd.Context(), t.Lab, orders, web)
	return failure
}

func inheritedListener(fd uintptr) (net.Listener, error) {
	file := os.NewFile(fd, "listener")
	defer file.Close()
	return net.FileListener(file)
}
