package clients

import (
	"context"
	"time"
)

// Connect opens the session of the client in a place ahead of its first operation.
func (p *Pool) Connect(life context.Context, place int) {
	slot, _ := p.slotAt(life, place, time.Minute)
	<-slot.opened
}
