// Package latest passes values between goroutines when only the newest matters.
package latest

// Value is a channel whose sender never waits.
type Value[T any] chan T

// New returns an empty value.
func New[T any]() Value[T] { return make(Value[T], 1) }

// Set replaces whatever has not been received yet.
func (v Value[T]) Set(value T) {
	for {
		select {
		case v <- value:
			return
		default:
		}
		select {
		case <-v:
		default:
		}
	}
}
