package protocol

import "time"

type event struct {
	at    time.Duration
	order int
	do    func()
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.order < other.order
}

// eventQueue is a binary heap. The simulation spends much of its time here, so it calls through no interface.
type eventQueue struct {
	list  []event
	added int
}

func (q *eventQueue) push(at time.Duration, do func()) {
	q.added++
	fresh, i := event{at, q.added, do}, len(q.list)
	q.list = append(q.list, fresh)
	for ; i > 0 && fresh.before(&q.list[(i-1)/2]); i = (i - 1) / 2 {
		q.list[i] = q.list[(i-1)/2]
	}
	q.list[i] = fresh
}

func (q *eventQueue) pop() event {
	first, end := q.list[0], len(q.list)-1
	last, i := q.list[end], 0
	for child := 1; child < end; child = 2*i + 1 {
		if child+1 < end && q.list[child+1].before(&q.list[child]) {
			child++
		}
		if !q.list[child].before(&last) {
			break
		}
		q.list[i], i = q.list[child], child
	}
	q.list[i], q.list = last, q.list[:end]
	return first
}
