package html

import (
	"cmp"
	"slices"

	"github.com/faultline/faultline/checkers/history"
)

const (
	maxDeliveryColumns = 8
	deliveryRows       = 13
)

// deliveryColumn is a part of the order in which one node delivered messages.
type deliveryColumn struct {
	Node  string `json:"node"`
	Total int    `json:"total"`
	// Skipped counts the deliveries before the first one shown, and Row is where that one is drawn.
	Skipped    int        `json:"skipped"`
	Row        int        `json:"row"`
	Deliveries []delivery `json:"deliveries"`
}

type delivery struct {
	Message string `json:"message"`
	// Rank is the message's place among all, by when it was first delivered anywhere.
	Rank    int  `json:"rank"`
	Index   int  `json:"index"`
	Witness bool `json:"witness,omitempty"`
}

// deliveryOrders is every node's deliveries, as positions in the history.
type deliveryOrders struct {
	byNode map[string][]int
	rank   map[history.Value]int
}

func readDeliveries(t *trace) deliveryOrders {
	orders := deliveryOrders{byNode: map[string][]int{}, rank: map[history.Value]int{}}
	for _, e := range t.entries {
		if op := &t.ops[e.first]; op.F == "deliver" && !t.isOperation(e) {
			orders.byNode[t.node(e.first)] = append(orders.byNode[t.node(e.first)], e.first)
			if _, seen := orders.rank[op.Value]; !seen {
				orders.rank[op.Value] = len(orders.rank)
			}
		}
	}
	return orders
}

// newDeliveryColumns lines the nodes' orders up at the earliest message that the witness is about.
func newDeliveryColumns(t *trace, s subject) []deliveryColumn {
	orders := readDeliveries(t)
	anchor, inWitness, ownLine := len(orders.rank), map[history.Value]bool{}, map[string]int{}
	for _, i := range s.first() {
		if rank, delivered := orders.rank[t.ops[i].Value]; delivered {
			anchor, inWitness[t.ops[i].Value] = min(anchor, rank), true
		}
		ownLine[t.node(i)] = i + 1
	}
	if len(inWitness) == 0 {
		anchor = orders.rankBefore(t, s.position)
	}
	var columns []deliveryColumn
	for _, node := range sortedNames(orders.byNode) {
		columns = append(columns, orders.column(t, node, anchor, inWitness))
	}
	// Nodes that came or went far from the anchor have nothing to compare.
	relevance := func(c deliveryColumn) int {
		if ownLine[c.Node] > 0 {
			return -1
		}
		return max(0, c.Deliveries[0].Rank-anchor, anchor-c.Deliveries[len(c.Deliveries)-1].Rank)
	}
	slices.SortStableFunc(columns, func(a, b deliveryColumn) int { return cmp.Compare(relevance(a), relevance(b)) })
	columns = slices.DeleteFunc(head(columns, maxDeliveryColumns), func(c deliveryColumn) bool { return relevance(c) > deliveryRows/2 })
	for i := range columns {
		columns[i].Node = name(columns[i].Node)
	}
	return columns
}

// rankBefore returns the rank of the last message that was delivered before a position.
func (o deliveryOrders) rankBefore(t *trace, position int) int {
	for i := min(position, len(t.ops)) - 1; i >= 0; i-- {
		if op := &t.ops[i]; op.F == "deliver" && t.entryAt[i] != nowhere && !op.Process.IsClient() {
			return o.rank[op.Value]
		}
	}
	return 0
}

func (o deliveryOrders) column(t *trace, node string, anchor int, inWitness map[history.Value]bool) deliveryColumn {
	const anchorRow = 4
	lines := o.byNode[node]
	rank := func(i int) int { return o.rank[t.ops[lines[i]].Value] }
	// The first delivery at or past the anchor is where the anchor belongs.
	at := 0
	for at < len(lines) && rank(at) < anchor {
		at++
	}
	row := anchorRow
	if at == 0 {
		row = min(deliveryRows-1, row+rank(0)-anchor)
	} else if at == len(lines) {
		row = max(1, row-(anchor-rank(at-1)-1))
	}
	column := deliveryColumn{Node: node, Total: len(lines), Skipped: max(0, at-row), Row: max(0, row-at)}
	for _, i := range head(lines[column.Skipped:], deliveryRows-column.Row) {
		message := t.ops[i].Value
		column.Deliveries = append(column.Deliveries, delivery{
			Message: name(bare(message)), Rank: o.rank[message], Index: t.ops[i].Index, Witness: inWitness[message],
		})
	}
	return column
}
