// The data of a run's page, as timeline.go writes it. Places on the axis are
// nanoseconds in a timed history, and otherwise line indexes.

/**
 * @typedef {'ok' | 'fail' | 'info' | 'event'} Kind
 *
 * @typedef {object} Item an operation, or an event at a node
 * @property {number} index
 * @property {number} [closed] the index of its completion
 * @property {number} from
 * @property {number} to
 * @property {Kind} kind
 * @property {number} lane its client's, or -1 for an event
 * @property {string} process
 * @property {string} [node]
 * @property {string} [key] as JSON
 * @property {string} label
 * @property {string} [error]
 * @property {1 | 2} [witness] of the first violation, or of another
 *
 * @typedef {object} Fault
 * @property {number} index
 * @property {number} from
 * @property {number} to
 * @property {boolean} [open] it was never healed
 * @property {string} kind
 * @property {string} label
 * @property {string} [shape]
 * @property {string[]} [nodes]
 * @property {Record<string, string[] | null>} [links]
 * @property {number} [offset]
 * @property {number} [drift]
 * @property {number} [period]
 *
 * @typedef {{name: string, lives: {from: number, to: number, end?: string}[]}} NodeLane
 * @typedef {{at: number, node: string, text: string}} LogLine
 * @typedef {{from: string, to: string, type: string, body: string, sent: number, received: number}} Message
 * @typedef {{node: string, at: number, index: number, group: string, members: string}} ViewChange
 * @typedef {{message: string, rank: number, index: number, witness?: boolean}} Delivery
 * @typedef {{node: string, total: number, skipped: number, row: number, deliveries: Delivery[]}} DeliveryColumn
 *
 * @typedef {object} Run
 * @property {boolean} timed
 * @property {number} end
 * @property {[number, number] | null} focus
 * @property {string} [culprit] the id of the item at which things went wrong
 * @property {string[]} [clients]
 * @property {NodeLane[]} [nodes]
 * @property {Item[]} items
 * @property {Fault[]} faults
 * @property {LogLine[]} logs
 * @property {boolean} [logsCut] the logs hold more
 * @property {Message[]} messages
 * @property {{at: number, text: string}[]} [milestones]
 * @property {{width: number, counts: number[][], quantiles: (number[] | null)[]}} load
 * @property {{detailed: [number, number][], lanes: number[][][], samples: [number, number][][]} | null} digest
 * @property {DeliveryColumn[]} [deliveries]
 * @property {ViewChange[]} [views]
 * @property {[number, number | null][]} [diameter]
 *
 * @typedef {object} View what the reader has chosen to see; the address keeps it
 * @property {number} from
 * @property {number} to
 * @property {string} key
 * @property {string} node
 * @property {Kind[]} kinds
 * @property {string} select
 */

/** In the order of the counts in a run's load and digest. */
const OUTCOMES = /** @type {const} */ (['ok', 'fail', 'info']);

/** @type {Kind[]} */
const KINDS = [...OUTCOMES, 'event'];

/** @type {(item: Item) => string} */
const labelWithKey = ({label, key}) => (key ? `${label} · key ${key}` : label);

const MARKS = {ok: '✓', fail: '✕', info: '?', event: '◆'};
