package wire

// MaxNames leaves room for every neighbour, and for the root of each tree.
const MaxNames = MaxLinks + Trees

// Names are those of the routers around an agent. It uses them only in its status.
type Names []Name

// Name is what a router is called.
type Name struct {
	ID   NodeID `cbor:"1,keyasint"`
	Name string `cbor:"2,keyasint"`
}

// Of returns a router's name, or "" if it is not among them.
func (n Names) Of(id NodeID) string {
	for _, name := range n {
		if name.ID == id {
			return name.Name
		}
	}
	return ""
}

func (n *Names) check() error {
	if n == nil {
		return nil
	}
	for _, name := range *n {
		if err := CheckName(name.Name); err != nil {
			return err
		}
	}
	return atMost("names", len(*n), MaxNames)
}
