package multichord

import "time"

// peer is the paper's general identifier: a place on the ring and an address.
type peer struct {
	ID   uint64 `json:"id"`
	Name string `json:"name"`
}

// fingers is a set of fingers in clockwise order. Expiry times change far more
// often than peers do, so keeping them apart lets many messages share Peers.
type fingers struct {
	Peers   []peer          `json:"peers"`
	Expires []time.Duration `json:"expires"`
}

type lookup struct {
	Request int    `json:"request"`
	Stage   int    `json:"stage"`
	Target  uint64 `json:"target"`
}

type lookupResponse struct {
	Request      int     `json:"request"`
	Stage        int     `json:"stage"`
	Predecessors fingers `json:"predecessors"`
}

type lookupCompletion struct {
	Request int     `json:"request"`
	Block   fingers `json:"block"`
}

type ping struct{}

type block struct {
	Block fingers `json:"block"`
}

func (lookup) Type() string           { return "lookup-query" }
func (lookupResponse) Type() string   { return "lookup-resp" }
func (lookupCompletion) Type() string { return "lookup-comp" }
func (ping) Type() string             { return "ping" }
func (block) Type() string            { return "block" }
