package campaign

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/internal/text"
)

const maxShards = 1_000_000

// Shard is piece Index of Count, from 1. The zero value is the whole campaign.
type Shard struct {
	Index int `json:"index"`
	Count int `json:"count"`
}

func (s Shard) String() string {
	if s.Count == 0 {
		return ""
	}
	return fmt.Sprintf("%d/%d", s.Index, s.Count)
}

func (s Shard) valid() bool { return 1 <= s.Index && s.Index <= s.Count && s.Count <= maxShards }

// ParseShard reads "I/N", or "auto" or "auto/N", which ask the scheduler's variables.
func ParseShard(typed string, getenv func(string) string) (shard Shard, err error) {
	index, count, _ := strings.Cut(text.Fold(typed), "/")
	if index == "auto" {
		shard, err = scheduledShard(getenv, cmp.Or(count, getenv("FAULTLINE_SHARDS")))
	} else {
		shard.Index, _ = strconv.Atoi(strings.TrimSpace(index))
		if shard.Count, err = strconv.Atoi(strings.TrimSpace(count)); err != nil {
			err = fmt.Errorf("%q is not a shard; write it like 2/5, or auto", text.Shorten(typed, 60))
		}
	}
	if err == nil && !shard.valid() {
		err = fmt.Errorf("there is no shard %d of %d; shards count from 1, and there are at most %d", shard.Index, shard.Count, maxShards)
	}
	return shard, err
}

func scheduledShard(getenv func(string) string, count string) (Shard, error) {
	var problem error
	number := func(name, typed string) int {
		n, err := strconv.Atoi(typed)
		if err != nil && problem == nil {
			problem = fmt.Errorf("%s is %q, not a number", name, text.Shorten(typed, 60))
		}
		return n
	}
	slurm := func(name, otherwise string) int {
		return number("SLURM_ARRAY_TASK_"+name, cmp.Or(getenv("SLURM_ARRAY_TASK_"+name), otherwise))
	}
	var shard Shard
	switch {
	case getenv("SLURM_ARRAY_TASK_ID") != "":
		first, step := slurm("MIN", ""), max(slurm("STEP", "1"), 1)
		shard = Shard{Index: (slurm("ID", "")-first)/step + 1, Count: slurm("COUNT", "")}
		if last := slurm("MAX", strconv.Itoa(first+(shard.Count-1)*step)); problem == nil && (last-first)/step+1 != shard.Count {
			problem = errors.New("the Slurm job array has gaps; submit it like --array=1-8, or name each shard like --shard 2/8")
		}
	case getenv("JOB_COMPLETION_INDEX") == "":
		problem = errors.New("auto needs a Slurm job array (SLURM_ARRAY_TASK_ID) or a Kubernetes Indexed Job (JOB_COMPLETION_INDEX), and neither is set")
	case count == "":
		problem = errors.New("a Kubernetes Job does not tell its pods how many they are; write --shard auto/N or set FAULTLINE_SHARDS")
	default:
		shard.Index = number("JOB_COMPLETION_INDEX", getenv("JOB_COMPLETION_INDEX")) + 1
	}
	if count != "" {
		shard.Count = number("the number of shards", count)
	}
	return shard, problem
}

// job is one run: a cell, counted from 1, and a seed.
type job struct {
	Test int    `json:"test"`
	Seed uint64 `json:"seed"`
}

func (j job) compare(other job) int {
	return cmp.Or(cmp.Compare(j.Seed, other.Seed), cmp.Compare(j.Test, other.Test))
}

// owns deals the runs out like cards, a cell at a time, so that shards differ by
// at most one run, in all and in each cell. Earlier failures from outside the
// range are dealt last.
func (m *manifest) owns(j job) bool {
	if m.Shard.Count == 0 {
		return true
	}
	n := uint64(m.Shard.Count)
	perCell := ((m.Seeds.Last-m.Seeds.First)%n + 1) % n
	if m.Seeds.endless() {
		perCell = 1
	}
	position := uint64(j.Test-1)*perCell + (j.Seed-m.Seeds.First)%n
	if !m.Seeds.has(j.Seed) {
		position = uint64(len(m.Cells)) * perCell
		for _, earlier := range m.First[:max(0, slices.Index(m.First, j))] {
			if !m.Seeds.has(earlier.Seed) {
				position++
			}
		}
	}
	return position%n == uint64(m.Shard.Index-1)
}

// jobs yields the shard's runs: earlier failures, and then every cell on each
// seed, so that a budget is spread over the whole matrix.
func (m *manifest) jobs() iter.Seq[job] {
	return func(yield func(job) bool) {
		early := map[job]bool{}
		for _, j := range m.First {
			if early[j] = true; m.owns(j) && !yield(j) {
				return
			}
		}
		for seed := m.Seeds.First; ; seed++ {
			for test := range m.Cells {
				if j := (job{test + 1, seed}); !early[j] && m.owns(j) && !yield(j) {
					return
				}
			}
			if seed == m.Seeds.Last {
				return
			}
		}
	}
}

// planned returns about how many runs the shard has.
func (m *manifest) planned() float64 {
	runs := (float64(m.Seeds.Last-m.Seeds.First) + 1) * float64(len(m.Cells))
	for _, j := range m.First {
		if !m.Seeds.has(j.Seed) {
			runs++
		}
	}
	return runs / float64(max(m.Shard.Count, 1))
}
