package aim

import "cmp"

const (
	// A draw picks one of the next four fitting calls, so as to reach the later steps of a save
	// that has several. Half of these lots go to the first, before which nothing has been saved.
	lots, lotsOfFirst = 6, 3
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
	return Choice{skips: max(0, int(draw%lots)-lotsOfFirst+1), wantsRareFile: draw/lots%rareFileOdds == rareFileOdds-1}
}

// Takes is called for each fitting call in turn, until it reports true.
func (c *Choice) Takes(file string) bool {
	if c.firstFile = cmp.Or(c.firstFile, file); c.wantsRareFile && file == c.firstFile {
		return false
	}
	c.skips--
	return c.skips < 0
}
