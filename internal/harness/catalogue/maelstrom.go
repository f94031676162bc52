package catalogue

import "github.com/faultline/faultline/internal/workloads/maelstrom"

var _ = registerWorkloads(maelstrom.Echo, maelstrom.UniqueIDs, maelstrom.Broadcast, maelstrom.GSet, maelstrom.GCounter, maelstrom.PNCounter)
