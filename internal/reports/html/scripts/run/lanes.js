const LANE = 22;
const BAR = 16;
const RULER = 22;
/** With more clients or nodes than this, only those that are busy or up in the view get a lane. */
const ALWAYS_SHOWN = 12;

/** @typedef {{id: string, label: string, left: number, right: number, top: number}} Target something that can be pointed at */

/** One drawing of rows along the stretch in view, with their names in a gutter. */
class Rows {
  /**
   * @param {State} state
   * @param {number} width
   * @param {string[]} names
   * @param {number} top where the first row begins
   * @param {number} foot the room below the last
   */
  constructor(state, width, names, top, foot = 2) {
    this.state = state;
    this.width = width;
    this.names = names;
    this.top = top;
    this.height = top + names.length * LANE + foot;
    this.gutter = gutterFor(width);
    this.x = scale(state.axis(), this.gutter, width - 1);
    this.picture = svg('svg', {width, height: this.height});
    /** @type {Target[]} */
    this.targets = [];
    const stripes = names.map((_, row) => (row % 2 ? '' : box(0, top + row * LANE, width, LANE)));
    const lines = state.axis().marks(width - this.gutter).map(([at]) => `M${Math.round(this.x(at)) + 0.5} ${Math.max(0, top - 4)}V${this.height}`);
    this.picture.append(path('stripe', stripes.join('')), path('grid', lines.join('')));
  }

  /** @type {(row: number) => number} the top of a bar in that row */
  y(row) {
    return this.top + row * LANE + (LANE - BAR) / 2;
  }

  /** @type {(thing: {from: number, to: number}, least?: number) => [number, number]} its left and width, cut to the picture */
  extent({from, to}, least = 3) {
    const left = Math.max(this.x(from), this.gutter - 4), right = Math.min(this.x(to), this.width + 4);
    return right - left < least ? [(left + right - least) / 2, least] : [left, right - left];
  }

  drawRuler() {
    for (const [at, words] of this.state.axis().marks(this.width - this.gutter)) {
      const half = (words.length * CHARACTER) / 2;
      this.picture.append(caption(clamp(this.x(at), this.gutter + half - 6, this.width - half), 13, words, {'text-anchor': 'middle'}));
    }
  }

  drawViolation() {
    const at = this.state.run.focus?.[1];
    if (at !== undefined) this.picture.append(path('rule', `M${this.x(at)} ${this.top}V${this.height}`));
  }

  /** @returns {SVGElement} the picture, with the names over whatever strayed into the gutter */
  finish() {
    this.picture.append(path('gutter', box(0, this.top, this.gutter - 2, this.height)),
      ...this.names.map((name, row) => caption(0, this.y(row) + 12, fitted(name, this.gutter - 4))));
    return this.picture;
  }

  /** @type {(x: number, y: number) => Target | undefined} */
  targetAt(x, y) {
    const miss = (/** @type {Target} */ t) => Math.max(0, t.left - x, x - t.right);
    const near = this.targets.filter((t) => x >= this.gutter && Math.abs(t.top + BAR / 2 - y) <= LANE / 2 && miss(t) <= 8);
    return near.sort((a, b) => miss(a) - miss(b) || a.right - a.left - (b.right - b.left))[0];
  }

  drawSelection() {
    const chosen = this.targets.find((target) => target.id === this.state.view.select);
    if (chosen) this.picture.append(path('selected', box(chosen.left - 2, chosen.top - 2, chosen.right - chosen.left + 4, BAR + 4)));
  }
}

/** @type {(width: number) => number} */
const gutterFor = (width) => (width < 500 ? 64 : 76);

/** @type {(state: State, width: number) => Rows} the ruler, and a row for each kind of fault */
function drawHeading(state, width) {
  const kinds = sortedNames(state.run.faults.map((fault) => fault.kind)).slice(0, 12);
  const rows = new Rows(state, width, kinds, RULER);
  rows.drawRuler();
  const faults = state.run.faults.filter((fault) => state.inView(fault) && kinds.includes(fault.kind));
  const labels = [], shapes = new Set();
  for (const [i, fault] of faults.entries()) {
    const [left, length] = rows.extent(fault, 4), top = rows.y(kinds.indexOf(fault.kind));
    shapes.add(box(left, top, length, BAR));
    rows.targets.push({id: `fault-${fault.index}`, label: `${fault.kind}: ${fault.label}`, left, right: left + length, top});
    if (length < 4 * CHARACTER) continue;
    const next = faults.slice(i + 1, i + 20).find((other) => other.kind === fault.kind);
    const start = Math.max(left, rows.gutter) + 4, room = Math.min(left + length, next ? rows.x(next.from) : Infinity) - start - 2;
    labels.push(caption(start, top + 12, fitted(fault.label, room), {class: 'label fault'}));
  }
  rows.picture.append(path('shape fault', [...shapes].join('')), ...labels);
  rows.drawViolation();
  rows.drawSelection();
  return rows;
}

/** @type {(state: State, width: number, items: Item[]) => Rows} a row for each client and node */
function drawLanes(state, width, items) {
  const {clients: names = [], nodes: all = [], digest} = state.run, busy = new Set(items.map((item) => item.lane));
  const clients = [...names.keys()].filter((lane) => digest || names.length <= ALWAYS_SHOWN || busy.has(lane));
  const nodes = all.filter((node) => (state.view.node
    ? node.name === state.view.node
    : all.length <= ALWAYS_SHOWN || node.lives.some((life) => state.inView(life))));
  const milestones = (state.run.milestones ?? []).filter(({at}) => state.inView({from: at, to: at}));
  const rowOf = new Map(nodes.map((node, i) => [node.name, clients.length + i]));
  const rows = new Rows(state, width, [...clients.map((lane) => names[lane]), ...rowOf.keys()], 0, milestones.length ? BAR : 2);
  drawFaultBands(rows, rowOf);
  drawDigest(rows);
  nodes.forEach((node, i) => drawLives(rows, node, clients.length + i));
  drawItems(rows, items, (item) => (item.kind === 'event' ? rowOf.get(item.node ?? '') : clients.indexOf(item.lane)));
  for (const {at, text} of milestones) {
    const x = rows.x(at), flipped = x > width / 2;
    rows.picture.append(path('milestone', `M${x} 0V${rows.height}`), caption(x + (flipped ? -4 : 4), rows.height - 4, text, {'text-anchor': flipped ? 'end' : 'start'}));
  }
  rows.drawViolation();
  rows.drawSelection();
  return rows;
}

/** @type {(rows: Rows, rowOf: Map<string, number>) => void} */
function drawFaultBands(rows, rowOf) {
  const {state} = rows;
  const band = (/** @type {Fault} */ fault, top = 0, height = rows.height) => {
    const [left, length] = rows.extent(fault, 1);
    return box(left, top, length, height);
  };
  const faults = state.run.faults.filter((fault) => state.inView(fault));
  const chosen = state.faults.get(state.view.select);
  rows.picture.append(chosen && state.inView(chosen) ? path('band chosen', band(chosen)) : path('band', faults.map((fault) => band(fault)).join('')));
  const afflicted = faults.filter((fault) => fault.kind === 'pause').flatMap((fault) => (fault.nodes ?? []).map((node) => {
    const row = rowOf.get(node);
    return row === undefined ? '' : band(fault, rows.y(row), BAR);
  }));
  rows.picture.append(path('afflicted', afflicted.join('')));
}

/** @type {(rows: Rows, node: NodeLane, row: number) => void} */
function drawLives(rows, node, row) {
  const lives = node.lives.filter((life) => rows.state.inView(life)), middle = rows.y(row) + BAR / 2;
  const bars = lives.map((life) => {
    const [left, length] = rows.extent(life, 1);
    return box(left, rows.y(row), length, BAR);
  });
  const endings = lives.map((life) => (life.end === 'crash' ? symbols.cross(rows.x(life.to), middle, 5) : life.end ? `M${rows.x(life.to)} ${middle - 7}v14` : ''));
  rows.picture.append(path('life', bars.join('')), path('ending', endings.join('')));
}

/** Draws each client's share of outcomes where the page does not list the operations. @type {(rows: Rows) => void} */
function drawDigest(rows) {
  const {run: {digest, load}, view} = rows.state;
  if (!digest || view.key || view.node) return;
  const shapes = OUTCOMES.map(() => '');
  load.quantiles.forEach((_, bucket) => {
    let pieces = [{from: bucket * load.width, to: (bucket + 1) * load.width}];
    for (const [from, to] of digest.detailed) {
      pieces = pieces.flatMap((p) => [{from: p.from, to: Math.min(p.to, from)}, {from: Math.max(p.from, to), to: p.to}]).filter((p) => p.from < p.to);
    }
    for (const [left, length] of pieces.filter((piece) => rows.state.inView(piece)).map((piece) => rows.extent(piece, 0))) {
      digest.lanes.forEach((counts, row) => {
        const total = counts.reduce((sum, count) => sum + count[bucket], 0);
        let top = rows.y(row) + 3;
        OUTCOMES.forEach((outcome, slot) => {
          const height = total && ((BAR - 6) * counts[slot][bucket]) / total;
          if (height && view.kinds.includes(outcome)) shapes[slot] += box(left, top, length, height);
          top += height;
        });
      });
    }
  });
  rows.picture.append(...OUTCOMES.map((outcome, slot) => path(`summary ${outcome}`, shapes[slot])));
}

/** @type {(rows: Rows, items: Item[], rowOf: (item: Item) => number | undefined) => void} */
function drawItems(rows, items, rowOf) {
  /** Sets, so that the many items which fall on one pixel are drawn once. @type {Record<string, Set<string>>} */
  const shapes = Object.fromEntries([...KINDS.map((kind) => `shape ${kind}`), 'cross', 'marked other', 'marked'].map((style) => [style, new Set()]));
  /** @type {Map<number, number>} */
  const nextLeft = new Map();
  const labels = [];
  for (const item of [...items].reverse()) {
    const row = rowOf(item);
    if (row === undefined) continue;
    const [exact, length] = rows.extent(item, item.kind === 'event' ? 8 : 3), left = Math.round(exact), top = rows.y(row);
    const middle = left + length / 2, right = left + length;
    if (item.kind !== 'event') shapes[`shape ${item.kind}`].add(box(left, top, Math.round(length), BAR));
    else if (!/^(crash|left)\b/.test(item.label)) shapes['shape event'].add(symbols.diamond(middle, top + BAR / 2, 4.5));
    if (item.witness) shapes[item.witness === 1 ? 'marked' : 'marked other'].add(box(left - 1, top - 1, length + 2, BAR + 2));
    rows.targets.push({id: `op-${item.index}`, label: `${MARKS[item.kind]} ${labelWithKey(item)}`, left, right, top});
    // A label goes inside its bar if it can, and otherwise in the gap that follows.
    const words = item.kind === 'fail' || item.kind === 'info' ? `${MARKS[item.kind]} ${item.label}` : item.label;
    const inside = Math.max(left, rows.gutter) + 4, gap = (nextLeft.get(row) ?? rows.width) - right - 8;
    const isInside = right - inside >= Math.min(words.length * CHARACTER, gap);
    const room = isInside ? right - inside - 2 : gap, keyed = labelWithKey({...item, label: words});
    const shown = keyed.length * CHARACTER <= room ? keyed : fitted(words, room);
    if (shown.length >= Math.min(8, words.length)) labels.push(caption(isInside ? inside : right + 4, top + 12, shown, {class: 'label'}));
    else if (item.kind === 'fail') shapes.cross.add(symbols.cross(Math.round(middle), top + BAR / 2, 3));
    nextLeft.set(row, left);
  }
  rows.picture.append(...Object.entries(shapes).map(([style, all]) => path(style, [...all].join(''))), ...labels);
}

/** @type {(state: State, width: number) => SVGElement} the whole run, with the view as a window on it */
function drawOverview(state, width) {
  const height = 30, {load, focus, digest} = state.run;
  const x = scale(state.axis(0, state.end), gutterFor(width), width - 1);
  const totals = load.quantiles.map((_, bucket) => load.counts.reduce((sum, counts) => sum + counts[bucket], 0));
  const tallest = Math.max(1, ...totals);
  const bars = totals.map((total, i) => box(x(i * load.width), height - 2, Math.max(1, x(load.width) - x(0) - 1), (-(height - 10) * total) / tallest));
  const stretch = (/** @type {number} */ from, /** @type {number} */ to, top = 1, tall = height - 2) => box(x(from), top, Math.max(2, x(to) - x(from)), tall);
  return svg('svg', {width, height, 'aria-hidden': 'true'},
    caption(0, 19, 'whole run'),
    path('stripe', stretch(0, state.end)), path('density', bars.join('')),
    path('afflicted', state.run.faults.map((fault) => stretch(fault.from, fault.to, 1, 4)).join('')),
    digest && path('summary ok', digest.detailed.map(([from, to]) => stretch(from, to, height - 5, 4)).join('')),
    path('window', stretch(state.view.from, state.view.to)),
    focus && path('marked', `M${x(focus[1])} 0v${height}`));
}
