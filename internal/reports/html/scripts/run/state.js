/** A run, the reader's view of it, and those who draw that view. */
class State {
  /** @param {Run} run */
  constructor(run) {
    this.run = run;
    /** The axis runs a little past the last line, so that it is never empty. */
    this.end = Math.max(run.end * 1.01, run.end + 1);
    /** @type {Map<string, Item>} */
    this.items = new Map(run.items.map((item) => [`op-${item.index}`, item]));
    /** @type {Map<string, Fault>} */
    this.faults = new Map(run.faults.map((fault) => [`fault-${fault.index}`, fault]));
    /** @type {(() => void)[]} */
    this.painters = [];
    this.frame = 0;
    this.addressTimer = 0;
    this.view = this.parse(location.hash);
  }

  /** @returns {{from: number, to: number}} the first violation with some room around it, or else the whole run */
  home() {
    const {focus, items} = this.run;
    if (!focus) return {from: 0, to: this.end};
    const around = items.filter((item) => item.from <= focus[1] && item.label !== 'start').slice(-12)[0]?.from ?? 0;
    const room = Math.max((focus[1] - focus[0]) / 4, (focus[1] - around) / 2);
    return this.bounded(focus[0] - room, focus[1] + room);
  }

  /** @type {(from: number, to: number) => {from: number, to: number}} */
  bounded(from, to) {
    const length = Math.min(this.end, Math.max(to - from, this.run.timed ? 1000 : 6));
    const start = clamp((from + to - length) / 2, 0, this.end - length);
    return {from: start, to: start + length};
  }

  /** @type {(hash: string) => View} */
  parse(hash) {
    const fields = new URLSearchParams(hash.slice(1));
    const [from, to] = ['from', 'to'].map((name) => parseFloat(fields.get(name) ?? ''));
    const select = fields.get('select') ?? '';
    const kinds = fields.get('show')?.split(',') ?? KINDS;
    return {
      ...(Number.isFinite(to - from) && from < to ? this.bounded(from, to) : this.framing(select, this.home())),
      key: fields.get('key') ?? '', node: fields.get('node') ?? '', kinds: KINDS.filter((kind) => kinds.includes(kind)), select,
    };
  }

  /** @returns {string} the address that brings the view back */
  link() {
    const {from, to, key, node, kinds, select} = this.view;
    const fields = new URLSearchParams({from: String(Math.round(from)), to: String(Math.round(to))});
    for (const [name, value] of Object.entries({key, node, select})) {
      if (value) fields.set(name, value);
    }
    if (kinds.length < KINDS.length) fields.set('show', kinds.join(','));
    return `${location.href.split('#')[0]}#${fields}`;
  }

  /** @param {Partial<View>} changes */
  change(changes) {
    Object.assign(this.view, changes);
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.paint());
    // Browsers limit how often a page may rewrite its address.
    clearTimeout(this.addressTimer);
    this.addressTimer = setTimeout(() => history.replaceState(null, '', this.link()), 150);
  }

  paint() {
    for (const paint of this.painters) paint();
  }

  /** @type {(from: number, to: number) => void} */
  show(from, to) {
    this.change(this.bounded(from, to));
  }

  /**
   * @param {number} factor above 1 to come closer
   * @param {number} [pivot] stays where it is; by default the selection, if that is in view
   */
  zoom(factor, pivot) {
    const {from, to, select} = this.view;
    const chosen = this.items.get(select);
    pivot ??= chosen && chosen.from > from && chosen.from < to ? chosen.from : (from + to) / 2;
    this.show(pivot - (pivot - from) / factor, pivot + (to - pivot) / factor);
  }

  /** @type {(id: string, range: {from: number, to: number}) => {from: number, to: number}} the range, moved if it misses the thing */
  framing(id, {from, to}) {
    const thing = this.items.get(id) ?? this.faults.get(id);
    if (!thing || (thing.to >= from && thing.from <= to)) return {from, to};
    return this.bounded(thing.from - (to - from) / 2, thing.from + (to - from) / 2);
  }

  /** @param {string} id */
  select(id) {
    this.change({select: id, ...this.framing(id, this.view)});
  }

  /** @type {(item: Item) => boolean} */
  passes(item) {
    const {key, node, kinds} = this.view;
    return kinds.includes(item.kind) && (!node || item.node === node) &&
      (!key || item.kind === 'event' || item.key === key || item.key === JSON.stringify(key));
  }

  /** @type {(thing: {from: number, to: number}) => boolean} */
  inView(thing) {
    return thing.to >= this.view.from && thing.from <= this.view.to;
  }

  visibleItems() {
    return this.run.items.filter((item) => this.inView(item) && this.passes(item));
  }

  /** @type {(at: number, precision?: number) => string} */
  moment(at, precision = 1000) {
    if (!this.run.timed) return String(Math.round(at));
    return `${(at / SECOND).toFixed(clamp(9 - Math.floor(Math.log10(precision) + 1e-9), 0, 9))} s`;
  }

  /** @returns {Axis} a stretch, by default the one in view */
  axis(from = this.view.from, to = this.view.to) {
    return {
      low: from, high: to, words: (at) => this.moment(at, (to - from) / 200),
      marks: (room) => {
        const {values, step} = ticks(from, to, room / (this.moment(to, (to - from) / 10).length * CHARACTER + 24), 1);
        return values.map((at) => [at, this.moment(at, step)]);
      },
    };
  }
}
