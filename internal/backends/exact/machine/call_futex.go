//go:build linux && amd64

package machine

import (
	"fmt"
	"math"
	"slices"

	"golang.org/x/sys/unix"
)

// Futexes, on which all locks and condition variables are built. Waiters wake in the order they came.

const (
	futexWait = iota
	futexWake
	_
	futexRequeue
	futexCompareRequeue
	futexWakeOperation
	futexLockPI
	futexUnlockPI
	futexTryLockPI
	futexWaitBitset
	futexWakeBitset

	futexPrivate  = 128
	futexRealtime = 256
)

// A futex is a word of memory for which a thread waits.
type futex struct {
	address uint64
	// value is what the word held. Only a wake that shares a bit with bits counts.
	value, bits uint32
	// shared says that other processes may have the word too, at any address.
	shared bool
}

func (t *thread) futex() outcome {
	operation := t.intArg(1) &^ (futexPrivate | futexRealtime)
	word := futex{address: t.arg(0), value: uint32(t.arg(2)), bits: math.MaxUint32, shared: t.arg(1)&futexPrivate == 0}
	if operation == futexWaitBitset || operation == futexWakeBitset {
		word.bits = uint32(t.arg(5))
	}
	if word.address%4 != 0 || word.bits == 0 {
		return failure(unix.EINVAL)
	}
	switch operation {
	case futexWait, futexWaitBitset:
		return t.awaitFutex(word, operation == futexWaitBitset)
	case futexWake, futexWakeBitset:
		return result(t.wakeFutex(word, max(1, t.intArg(2))))
	case futexRequeue, futexCompareRequeue:
		if operation == futexCompareRequeue && load[uint32](t, word.address) != uint32(t.arg(5)) {
			return failure(unix.EAGAIN)
		}
		return result(t.wakeFutex(word, t.intArg(2)) + t.requeue(word, t.arg(4), t.intArg(3)))
	case futexWakeOperation:
		return t.wakeOperation(word)
	case futexLockPI:
		return t.lockInheriting(word)
	case futexTryLockPI:
		return pass
	case futexUnlockPI:
		unlocked := t.perform()
		t.wakeFutex(word, math.MaxInt)
		return result(unlocked)
	}
	return t.giveUp(fmt.Sprint("used the futex operation ", operation, ", which the exact backend does not support"))
}

// futexTimeout gives the call its deadline, and reports whether that is well formed.
func (t *thread) futexTimeout(absolute, wall bool) bool {
	if !absolute || t.arg(3) == 0 {
		return t.timeoutAt(t.arg(3))
	}
	shown, valid := t.loadTimespec(t.arg(3))
	t.call.deadline = deadlineOn(wall, shown)
	return valid
}

func (t *thread) awaitFutex(word futex, absolute bool) outcome {
	switch {
	case t.call.woken:
		return result(0)
	case t.call.begun:
		word = t.wait.futex // it may have been moved to another word
	case !t.futexTimeout(absolute, t.arg(1)&futexRealtime != 0):
		return failure(unix.EINVAL)
	}
	// A thread that its timer or a signal has woken is in no queue until it runs, and may miss a wake meanwhile.
	if load[uint32](t, word.address) != word.value {
		if t.call.begun {
			return result(0)
		}
		return failure(unix.EAGAIN)
	}
	if t.expired() {
		return failure(unix.ETIMEDOUT)
	}
	return t.parkOnFutex(wait{futex: word, restarts: !t.call.deadline.set})
}

func (t *thread) parkOnFutex(w wait) outcome {
	out := t.park(w)
	if h := t.host(); out.kind == parked {
		h.futexes = append(h.futexes, t)
	}
	return out
}

func (t *thread) leaveFutex() {
	if h := t.host(); t.wait.futex.address != 0 {
		h.futexes = without(h.futexes, t)
	}
}

func (t *thread) wakeFromFutex() {
	t.call.woken = true
	t.wake()
}

// wakeFutex wakes up to most waiters in the thread's own memory, and returns how many it woke.
//
// Which words of other processes are the same as this one is costly to learn. Any that
// has the same place in its page and the same value may be, and its waiters are all woken:
// users of futexes must bear with a wake that nobody meant.
func (t *thread) wakeFutex(word futex, most int) (woken int) {
	own := 0
	for _, waiter := range slices.Clone(t.host().futexes) {
		switch theirs := waiter.wait.futex; {
		case theirs.bits&word.bits == 0:
			continue
		case waiter.process.memory == t.process.memory && theirs.address == word.address:
			if own++; own > most {
				continue
			}
		case !word.shared || !theirs.shared || theirs.address%pageBytes != word.address%pageBytes:
			continue
		case peek[uint32](waiter, theirs.address) != peek[uint32](t, word.address):
			continue
		}
		waiter.wakeFromFutex()
		woken++
	}
	return min(woken, most)
}

func (t *thread) requeue(word futex, to uint64, most int) (moved int) {
	for _, waiter := range t.host().futexes {
		if theirs := &waiter.wait.futex; moved < most && waiter.process.memory == t.process.memory && theirs.address == word.address {
			theirs.address, theirs.value = to, load[uint32](t, to)
			moved++
		}
	}
	return moved
}

// wakeOperation leaves the change of the second word to the kernel, and wakes that word's waiters whatever it held.
func (t *thread) wakeOperation(word futex) outcome {
	if failed := t.perform(); failed < 0 {
		return result(failed)
	}
	woken := t.wakeFutex(word, t.intArg(2))
	word.address = t.arg(4)
	return result(woken + t.wakeFutex(word, t.intArg(3)))
}

// lockInheriting takes a lock with priority inheritance. Threads here have no priorities, so
// it only tries, and waits for an unlock. A failed try marks the word, which sends the holder here.
func (t *thread) lockInheriting(word futex) outcome {
	if !t.futexTimeout(true, true) {
		return failure(unix.EINVAL)
	}
	locked := t.try(unix.SYS_FUTEX, word.address, futexTryLockPI|t.arg(1)&futexPrivate, 0, 0)
	switch {
	case locked != -int64(unix.EAGAIN):
		return result(locked)
	case t.expired():
		return failure(unix.ETIMEDOUT)
	}
	word.value = load[uint32](t, word.address)
	return t.parkOnFutex(wait{futex: word, deaf: true})
}

// wakeChangedFutexes follows a thread's end. The kernel has then changed the word by which
// others join the thread, and those of the robust locks that it held, but knows no waiters.
func (h *Host) wakeChangedFutexes() {
	for _, waiter := range slices.Clone(h.futexes) {
		if word := waiter.wait.futex; word.shared && peek[uint32](waiter, word.address) != word.value {
			waiter.wakeFromFutex()
		}
	}
}
