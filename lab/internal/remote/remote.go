//go:build linux

// Package remote lets one `copse lab` command act on the lab that another keeps running.
//
// They meet at an abstract Unix socket, which leaves no file behind. It has no
// permissions either, so each end checks that the other is the same user.
package remote

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// Verb is what to do.
type Verb string

// The verbs. Kill, Revive and Log act on the controller if no router is named.
const (
	Check  Verb = "check"
	Cut    Verb = "cut"
	Exec   Verb = "exec"
	Heal   Verb = "heal"
	Kill   Verb = "kill"
	Log    Verb = "log"
	Revive Verb = "revive"
	Secret Verb = "secret"
	Stop   Verb = "stop"
)

// Request is one order. The caller's standard input, output and error travel with it.
type Request struct {
	Verb  Verb
	Nodes []string
	// Command is for Exec alone. With Client it runs in the router's client.
	Command Command
	Client  bool
}

// Command is a program to run in a router.
type Command struct {
	Path, Dir string
	Args, Env []string
}

type reply struct {
	Status int
	Error  string
}

const standardFiles = 3

func address(name string) *net.UnixAddr {
	return &net.UnixAddr{Net: "unix", Name: fmt.Sprintf("@copse-lab/%d/%s", os.Geteuid(), name)}
}

// Listen claims a lab's name. It must be called outside the sandbox.
func Listen(name string) (*net.UnixListener, error) {
	listener, err := net.ListenUnix("unix", address(name))
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("a lab named %q is running already; end it with `copse lab stop`, or give this one another --name", name)
	}
	return listener, err
}

// Call sends a request to the lab of that name, and returns the exit status. It
// passes on the signals that arrive meanwhile.
func Call(name string, request Request, signals <-chan os.Signal) (int, error) {
	conn, err := net.DialUnix("unix", nil, address(name))
	if err != nil {
		return 0, fmt.Errorf("this user has no lab named %q running; start one with `copse lab --keep`", name)
	}
	defer conn.Close()
	if err := checkPeer(conn); err != nil {
		return 0, err
	}
	if _, _, err := conn.WriteMsgUnix([]byte{0}, unix.UnixRights(0, 1, 2), nil); err != nil {
		return 0, err
	}
	encoder := json.NewEncoder(conn)
	if err := encoder.Encode(request); err != nil {
		return 0, err
	}
	var answer reply
	answered := make(chan error, 1)
	go func() { answered <- json.NewDecoder(conn).Decode(&answer) }()
	for {
		select {
		case signal := <-signals:
			if request.Verb != Exec {
				return 0, errors.New("interrupted")
			}
			_ = encoder.Encode(signal) // if the lab has gone, the answer says so
		case err := <-answered:
			switch {
			case err != nil && request.Verb == Stop:
				return 0, nil
			case err != nil:
				return 0, errors.New("the lab has ended")
			case answer.Error != "":
				return 0, errors.New(answer.Error)
			}
			return answer.Status, nil
		}
	}
}

func checkPeer(conn *net.UnixConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var peer *unix.Ucred
	var failure error
	err = raw.Control(func(fd uintptr) { peer, failure = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err := errors.Join(err, failure); err != nil {
		return err
	}
	if int(peer.Uid) != os.Geteuid() {
		return errors.New("the lab's socket belongs to another user")
	}
	return nil
}

func receiveFiles(conn *net.UnixConn) ([]*os.File, error) {
	control := make([]byte, unix.CmsgSpace(4*standardFiles))
	_, size, _, _, err := conn.ReadMsgUnix(make([]byte, 1), control)
	if err != nil {
		return nil, err
	}
	messages, err := unix.ParseSocketControlMessage(control[:size])
	if err != nil || len(messages) != 1 {
		return nil, io.ErrUnexpectedEOF
	}
	descriptors, err := unix.ParseUnixRights(&messages[0])
	var files []*os.File
	for _, fd := range descriptors {
		files = append(files, os.NewFile(uintptr(fd), "caller's"))
	}
	if err != nil || len(files) != standardFiles {
		closeAll(files)
		return nil, io.ErrUnexpectedEOF
	}
	return files, nil
}

func closeAll(files []*os.File) {
	for _, file := range files {
		file.Close()
	}
}
