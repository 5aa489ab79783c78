package air

import "time"

const (
	// Users' flows share buckets, which take turns. Control frames have one of their own, which goes first.
	buckets, bucketLimit = 32, 48
	// longestWait is when a frame that others queue behind is dropped, much as CoDel would.
	longestWait = 200 * time.Millisecond
)

type queues struct {
	frames [1 + buckets][]*Frame
	bucket int
}

func (q *queues) push(f *Frame, now time.Duration) {
	queue := &q.frames[0]
	if !f.Control {
		queue = &q.frames[1+f.Flow%buckets]
	}
	if f.queuedAt = now; len(*queue) < bucketLimit {
		*queue = append(*queue, f)
	}
}

// pop returns nil if there is no frame.
func (q *queues) pop(now time.Duration) (f *Frame) {
	queue := &q.frames[0]
	for n := 0; len(*queue) == 0 && n < buckets; n++ {
		q.bucket = q.bucket%buckets + 1
		queue = &q.frames[q.bucket]
	}
	if len(*queue) > 1 && !(*queue)[0].Control && now-(*queue)[0].queuedAt > longestWait {
		*queue = (*queue)[1:]
	}
	if len(*queue) > 0 {
		f, *queue = (*queue)[0], (*queue)[1:]
	}
	return f
}
