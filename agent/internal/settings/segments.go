package settings

// Segment is a further one, beside the main segment. Its name is the same on every router that has it.
type Segment struct{ Name, Bridge string }

// SegmentNames lists the router's own.
func (s *Settings) SegmentNames() (names []string) {
	for _, segment := range s.Segments {
		names = append(names, segment.Name)
	}
	return names
}
