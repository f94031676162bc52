package aim

import "cmp"

const (
	// candidates is among how many of the next fitting calls a draw picks one. Always
	// taking the first would never reach the later steps of a save that has several.
	candidates = 4
	// One draw in rareFileOdds passes over the first file that it sees. That is most often
	// the log, whose many calls would hide those on a checkpoint or an index.
	rareFileOdds = 4
)

// A Choice picks one of the calls that fit an aim. Its zero value takes the first.
type Choice struct {
	// skips is how many calls are still to be let by.
	skips         int
	wantsRareFile bool
	firstFile     string
}

// NewChoice returns the choice that an aim's draw makes.
func NewChoice(draw uint32) Choice {
	return Choice{skips: int(draw % candidates), wantsRareFile: draw/candidates%rareFileOdds == rareFileOdds-1}
}

// Takes is called for each fitting call in turn, until it reports true.
func (c *Choice) Takes(file string) bool {
	if c.firstFile = cmp.Or(c.firstFile, file); c.wantsRareFile && file == c.firstFile {
		return false
	}
	c.skips--
	return c.skips < 0
}
