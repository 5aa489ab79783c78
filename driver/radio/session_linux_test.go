package radio

import (
	"context"
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// dialControl reaches the one family that a kernel has without any module.
func dialControl(t *testing.T) session {
	s, err := dialFamily("nlctrl")
	if errors.Is(err, unix.EPROTONOSUPPORT) {
		t.Skip("there is no generic netlink, as under qemu-user")
	} else if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestFamiliesAndGroupsAreFoundByName(t *testing.T) {
	s := dialControl(t)
	defer s.Close()
	if id := s.family.number(unix.CTRL_ATTR_FAMILY_ID); id != unix.GENL_ID_CTRL {
		t.Errorf("the family has the number %d", id)
	}
	if err := s.join("notify"); err != nil {
		t.Error(err)
	}
	if s.join("absent") == nil {
		t.Error("joined a group that does not exist")
	}
	if _, err := dialFamily("copse-absent"); !errors.Is(err, unix.ENOENT) {
		t.Errorf("a family that does not exist: %v", err)
	}
}

func TestListeningEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	go cancel()
	if err := dialControl(t).listen(ctx, "notify", func([]byte) {}); !errors.Is(err, os.ErrClosed) {
		t.Errorf("got %v", err)
	}
}
