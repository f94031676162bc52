package html

import (
	"math"
	"math/big"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
)

const (
	// ringDetail names the detail of a wrong lookup that lists the ring's ids.
	ringDetail  = "ring"
	maxRingDots = 500
	maxRingRows = 24
	maxRingBits = 512
)

// ringPicture is a wrong lookup: the whole ring, and the ids near the target in a list.
type ringPicture struct {
	Bits   int
	Target ringID
	// Dots holds the ids that are in neither answer, thinned out if there are many.
	Dots []ringID
	// Rows holds both answers and their neighbours, clockwise, with the target among them.
	Rows []ringID
}

type ringID struct {
	ID string
	// X and Y place it on a circle of radius 1, clockwise from the top.
	X, Y                         float64
	IsTarget, Expected, Returned bool
	// Stranger says that the ring has no such id.
	Stranger bool

	// behind is how far it lies before the target; ahead of it counts as negative.
	behind *big.Int
}

func newRingPicture(violations []checkers.Violation) *ringPicture {
	for _, v := range violations {
		bits, _ := v.Details["bits"].Int()
		target, isNumber := bigInteger(v.Details["target"])
		if isNumber && bits > 0 && bits <= maxRingBits && v.Details[ringDetail] != history.Null {
			return drawRing(int(bits), target, v.Details)
		}
	}
	return nil
}

func drawRing(bits int, target *big.Int, details map[string]history.Value) *ringPicture {
	size := new(big.Int).Lsh(big.NewInt(1), uint(bits))
	place := func(id *big.Int) ringID {
		turn, _ := new(big.Rat).SetFrac(new(big.Int).Mod(id, size), size).Float64()
		behind := new(big.Int).Sub(target, id)
		if behind.Mod(behind, size).Bit(bits-1) == 1 {
			behind.Sub(behind, size)
		}
		return ringID{ID: brief(id.String(), valueLimit), X: math.Sin(2 * math.Pi * turn), Y: -math.Cos(2 * math.Pi * turn), behind: behind}
	}
	picture := &ringPicture{Bits: bits, Target: place(target)}
	picture.Target.IsTarget = true
	ring, expected, returned := idSet(details[ringDetail]), idSet(details["expected"]), idSet(details["returned"])
	var all []ringID
	seen := map[string]bool{}
	for _, ids := range []map[string]*big.Int{ring, expected, returned} {
		for text, id := range ids {
			if !seen[text] {
				r := place(id)
				r.Expected, r.Returned, r.Stranger = expected[text] != nil, returned[text] != nil, ring[text] == nil
				all, seen[text] = append(all, r), true
			}
		}
	}
	slices.SortFunc(all, func(a, b ringID) int { return b.behind.Cmp(a.behind) })
	// An id equal to the target is no proper predecessor, so it comes after.
	at, _ := slices.BinarySearchFunc(all, 0, func(r ringID, _ int) int { return -r.behind.Sign() })
	picture.choose(slices.Insert(all, at, picture.Target))
	return picture
}

func (p *ringPicture) choose(all []ringID) {
	matters := func(i int) bool {
		return i >= 0 && i < len(all) && (all[i].IsTarget || all[i].Expected || all[i].Returned)
	}
	for i, r := range all {
		if matters(i-1) || matters(i) || matters(i+1) {
			p.Rows = append(p.Rows, r)
		}
		if !matters(i) && i%(len(all)/maxRingDots+1) == 0 {
			p.Dots = append(p.Dots, r)
		}
	}
	p.Rows = around(p.Rows, slices.IndexFunc(p.Rows, func(r ringID) bool { return r.IsTarget }), maxRingRows)
}

func idSet(list history.Value) map[string]*big.Int {
	ids := map[string]*big.Int{}
	items, _ := list.List()
	for _, item := range items {
		if id, isNumber := bigInteger(item); isNumber {
			ids[id.String()] = id
		}
	}
	return ids
}

func bigInteger(v history.Value) (*big.Int, bool) { return new(big.Int).SetString(bare(v), 10) }
