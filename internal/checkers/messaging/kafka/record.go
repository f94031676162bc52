package kafka

import (
	"maps"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// noOffset stands for an offset that a line does not give. No real one is so low.
const noOffset = -1 << 62

// record is a message at an offset.
type record struct {
	offset  int64
	message history.Value
}

type send struct {
	key string
	record
}

// batch is what a poll returned for one key.
type batch struct {
	key string
	// from is the first offset that it asked for, or noOffset where the client keeps its position to itself.
	from    int64
	records []record
}

// operation is a call in either of the two spellings: faultline's, which is that of Maelstrom's
// messages, and Jepsen's, in which a value is a list of steps.
type operation struct {
	*model.Call
	sends   []send
	batches []batch
	// polls says that it has a poll among its steps, whatever came of that.
	polls bool
	// keys holds those of an assign or a listing, and offsets those that were committed or listed.
	keys    []string
	offsets map[string]int64
}

// keyOf spells a key as a JSON object does, where 5 and "5" are one.
func keyOf(value history.Value) string {
	if text, isText := value.Text(); isText {
		return text
	}
	return value.String()
}

func parse(c *model.Call) (op operation, err error) {
	op.Call = c
	succeeded := c.Outcome == history.OK
	switch f := c.Invoke.F; {
	case f == "send" && c.Invoke.Key != history.Null:
		sent := send{keyOf(c.Invoke.Key), record{noOffset, c.Invoke.Value}}
		if succeeded {
			sent.offset, err = offsetOf(c.Complete.Value, c.Complete)
		}
		op.sends = []send{sent}
	case f == "poll" && len(c.Invoke.Value) > 0 && c.Invoke.Value[0] == '{':
		var wanted map[string]int64
		if wanted, err = offsetsOf(c.Invoke); err == nil && succeeded {
			err = op.addBatches(c.Complete.Value, wanted)
		}
	case f == "send" || f == "poll" || f == "txn":
		err = op.addSteps()
	case f == commit:
		op.offsets, err = offsetsOf(c.Invoke)
	case f == list || f == assign || f == subscribe:
		keys, isList := c.Invoke.Value.List()
		if !isList && c.Invoke.Value != history.Null {
			return op, model.Reject(*c.Invoke, "%s takes a list of keys, not %s", f, objects.Show(c.Invoke.Value))
		}
		for _, key := range keys {
			op.keys = append(op.keys, keyOf(key))
		}
		if f == list && succeeded {
			op.offsets, err = offsetsOf(c.Complete)
		}
	case f != "crash" && f != "debug-topic-partitions" && !objects.IsMembership(f):
		err = model.Reject(*c.Invoke, "the operation %s does not belong to the model kafka, which has send, poll, txn, assign, subscribe, crash, %s and %s",
			objects.Show(history.Text(f)), commit, list)
	}
	return op, err
}

func offsetOf(value history.Value, line *history.Op) (int64, error) {
	offset, isWhole := value.Int()
	if !isWhole || offset <= noOffset || offset >= -noOffset {
		return 0, model.Reject(*line, "an offset is a whole number, not %s", objects.Show(value))
	}
	return offset, nil
}

// offsetsOf leaves out a key whose offset is null.
func offsetsOf(line *history.Op) (offsets map[string]int64, err error) {
	var values map[string]history.Value
	if line.Value.Decode(&values) != nil {
		return nil, model.Reject(*line, `the offsets of a %s are like {"a":3}, not %s`, line.F, objects.Show(line.Value))
	}
	offsets = map[string]int64{}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if values[key] != history.Null && err == nil {
			offsets[key], err = offsetOf(values[key], line)
		}
	}
	return offsets, err
}

// addBatches adds one for each key that a poll wanted or got.
func (op *operation) addBatches(answer history.Value, wanted map[string]int64) error {
	malformed := model.Reject(*op.Complete, `a poll returns each key's offsets and messages, like {"a":[[0,7],[1,8]]}, not %s`, objects.Show(answer))
	var byKey map[string]history.Value
	if answer.Decode(&byKey) != nil {
		return malformed
	}
	keys := slices.AppendSeq(slices.Collect(maps.Keys(byKey)), maps.Keys(wanted))
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		b := batch{key: key, from: noOffset}
		if from, given := wanted[key]; given {
			b.from = from
		}
		pairs, isList := byKey[key].List()
		if !isList && byKey[key] != history.Null {
			return malformed
		}
		for _, pair := range pairs {
			parts, _ := pair.List()
			if len(parts) != 2 {
				return malformed
			}
			offset, err := offsetOf(parts[0], op.Complete)
			if err != nil {
				return err
			}
			b.records = append(b.records, record{offset, parts[1]})
		}
		op.batches = append(op.batches, b)
	}
	return nil
}

// addSteps reads Jepsen's spelling. A send's message is in the invocation, and its offset in the completion.
func (op *operation) addSteps() error {
	malformed := func(line *history.Op) error {
		return model.Reject(*line, `the value of a %s is a list of steps like [["send","a",7],["poll"]], not %s`, line.F, objects.Show(line.Value))
	}
	asked, isList := op.Invoke.Value.List()
	if !isList {
		return malformed(op.Invoke)
	}
	answered := asked
	if op.Outcome == history.OK {
		if answered, _ = op.Complete.Value.List(); len(answered) != len(asked) {
			return malformed(op.Complete)
		}
	}
	for i := range asked {
		request, _ := asked[i].List()
		answer, _ := answered[i].List()
		switch {
		case len(request) == 3 && request[0] == `"send"` && len(answer) == 3:
			sent := send{keyOf(request[1]), record{noOffset, request[2]}}
			if pair, _ := answer[2].List(); len(pair) == 2 && pair[1] == sent.message && pair[0] != history.Null {
				var err error
				if sent.offset, err = offsetOf(pair[0], op.Complete); err != nil {
					return err
				}
			}
			op.sends = append(op.sends, sent)
		case len(request) == 0 || request[0] != `"poll"`:
			return malformed(op.Invoke)
		case op.Outcome == history.OK && len(answer) > 1:
			if err := op.addBatches(answer[1], nil); err != nil {
				return err
			}
			fallthrough
		default:
			op.polls = true
		}
	}
	return nil
}
