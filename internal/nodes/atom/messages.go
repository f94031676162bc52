package atom

import "github.com/faultline/faultline/checkers/history"

// A member sends exactly one of join, bulk and leave as each slot ends.
type (
	// join says that the sender is a member from the next slot on.
	join struct {
		Slot int64 `json:"slot"`
	}
	// bulk holds all that the sender's clients multicast in a slot.
	bulk struct {
		Slot     int64           `json:"slot"`
		Messages []history.Value `json:"messages,omitempty"`
	}
	// leave says that the slot before this one was the sender's last.
	leave struct {
		Slot int64 `json:"slot"`
	}
)

// cupInit says that the sender missed a suspect's message for a slot, and has
// proposed that slot as the one in which the suspect failed.
type cupInit struct {
	Suspect string `json:"suspect"`
	Slot    int64  `json:"slot"`
}

func (join) Type() string    { return "slot-join" }
func (bulk) Type() string    { return "slot-bulk" }
func (leave) Type() string   { return "slot-leave" }
func (cupInit) Type() string { return "cup-init" }
