package durable

import (
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"github.com/faultline/faultline/internal/testenv/property"
)

// A witness is the naive model: it keeps a whole copy of each state that could survive.
type witness struct {
	driver
	// layouts are the names after each step since the last sync of anything.
	layouts []map[string]*Node
	// versions are each file's contents since its own last sync.
	versions map[*Node][]string
	// early says that something may have become durable without a sync.
	early bool
	// resized holds the files whose size another file's sync may have committed.
	resized map[*Node]bool
	// promised holds what each synced folder held, less the names that have changed since.
	promised map[slot]*Node
}

func (w *witness) layout() map[string]*Node {
	layout := map[string]*Node{}
	for name := range w.tree() {
		if layout[name] = w.find(name); layout[name] == nil {
			w.t.Fatalf("the Disk does not know %s", name)
		}
	}
	return layout
}

func (w *witness) note() {
	layout := w.layout()
	w.layouts = append(w.layouts, layout)
	for name, content := range w.tree() {
		w.versions[layout[name]] = append(w.versions[layout[name]], content)
	}
	maps.DeleteFunc(w.promised, func(s slot, n *Node) bool { return s.node() != n })
}

func (w *witness) step(t *rapid.T, letter string) {
	tree := w.tree()
	all := slices.Sorted(maps.Keys(tree))
	regular := slices.DeleteFunc(slices.Clone(all), func(name string) bool { return tree[name] == folderMark })
	folders := append(slices.DeleteFunc(slices.Clone(all), func(name string) bool { return tree[name] != folderMark }), ".")
	pick := func(names []string) string { return rapid.SampledFrom(names).Draw(t, "name") }
	fresh := path.Join(pick(folders), pick([]string{"a", "b", "c"}))
	size := rapid.IntRange(0, 3*pageSize)
	switch op := rapid.IntRange(0, 13).Draw(t, "op"); {
	case op == 0:
		w.mkdir(fresh)
	case op == 1 || len(regular) == 0:
		w.create(fresh)
	case op == 2:
		w.link(pick(regular), fresh)
	case op == 3:
		w.remove(pick(all))
	case op <= 5:
		w.early = w.early || w.find(fresh) != nil
		w.rename(pick(all), fresh, 0)
	case op == 6:
		w.rename(pick(all), pick(all), unix.RENAME_EXCHANGE)
	case op == 7:
		name := pick(regular)
		w.resized[w.find(name)] = true
		w.truncate(name, size.Draw(t, "size"))
	case op == 8:
		w.early = true
		w.must(w.Closed(w.find(pick(regular)), true))
	case op == 9:
		n := w.find(pick(append(all, ".")))
		w.must(w.Sync(n))
		w.layouts, w.versions[n], w.resized[n] = nil, nil, false
		for name, child := range n.children {
			w.promised[slot{n, name}] = child
		}
	default:
		w.write(pick(regular), size.Draw(t, "offset"), strings.Repeat(letter, 1+size.Draw(t, "length")))
	}
	w.note()
}

func (w *witness) judge(torn bool) {
	layout := w.layout()
	if at := slices.IndexFunc(w.layouts, func(l map[string]*Node) bool { return maps.Equal(l, layout) }); !w.strict && (at < 0 || at > 0 && !torn && !w.early) {
		w.t.Fatalf("the names are those of step %d since the last sync: %v", at, layout)
	}
	for s, n := range w.promised {
		if w.Name(s.folder) != "" && s.node() != n {
			w.t.Fatalf("%s was in a synced folder", w.pathOf(s))
		}
	}
	for name, content := range w.tree() {
		n := layout[name]
		versions := w.versions[n]
		if !torn && (w.strict || !w.early && !w.resized[n]) && content != versions[0] {
			w.t.Fatalf("%s is not as it was at its last sync", name)
		}
		if !slices.ContainsFunc(versions, func(v string) bool { return len(v) <= len(content) }) {
			w.t.Fatalf("%s has never been as short as %d since its last sync", name, len(content))
		}
		for i := range len(content) {
			had := func(v string) bool { return i < len(v) && v[i] == content[i] || i >= len(v) && content[i] == 0 }
			if !slices.ContainsFunc(versions, had) {
				w.t.Fatalf("byte %d of %s has not been %q since its last sync", i, name, content[i])
			}
		}
	}
	left, err := os.ReadDir(w.attic)
	if err != nil || len(left) != 1 || w.dirtyPages != 0 || len(w.old.free) != int(w.old.last) {
		w.t.Fatalf("left behind: %v in the attic (%v), %d dirty pages", left, err, w.dirtyPages)
	}
}

func TestEveryLossLeavesAStateThatTheNaiveModelAllows(t *testing.T) {
	top := t.TempDir()
	property.Check(t, func(t *rapid.T) {
		dir, _ := os.MkdirTemp(top, "")
		defer os.RemoveAll(dir)
		d := newDriver(t, dir, rapid.Bool().Draw(t, "strict"))
		defer d.Close()
		for range 3 {
			w := &witness{driver: d, versions: map[*Node][]string{}, resized: map[*Node]bool{}, promised: map[slot]*Node{}}
			w.note()
			for i := range rapid.IntRange(5, 25).Draw(t, "steps") {
				w.step(t, string(rune('A'+i)))
			}
			torn := rapid.Bool().Draw(t, "torn")
			w.lose(torn, rapid.Uint64().Draw(t, "seed"))
			w.judge(torn)
		}
	})
}
