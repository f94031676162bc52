const MOST_NODES_IN_TABLE = 24;
const LINK_FAULTS = ['partition', 'delay', 'loss', 'duplicate', 'reorder'];

const LINK_STATES = {
  clear: {mark: '✓', words: 'reaches'},
  cut: {mark: '✕', words: 'cut'},
  impaired: {mark: '~', words: 'slow or unreliable'},
  down: {mark: '–', words: 'down or frozen'},
};

/** @type {(fault: Fault) => boolean} whether it acts on links that the history does not name */
const hidesLinks = (fault) => !fault.links && (fault.kind === 'fault' || (LINK_FAULTS.includes(fault.kind) && fault.shape !== 'all'));

/** @type {(fault: Fault, from: string, to: string) => keyof typeof LINK_STATES} */
function effectOn(fault, from, to) {
  if (fault.kind === 'crash' || fault.kind === 'pause') return fault.nodes?.some((node) => node === from || node === to) ? 'down' : 'clear';
  const affected = fault.links
    ? Object.hasOwn(fault.links, from) && fault.links[from]?.includes(to)
    : LINK_FAULTS.includes(fault.kind) && fault.shape === 'all';
  if (!affected) return 'clear';
  return fault.kind === 'partition' || fault.kind === 'fault' ? 'cut' : 'impaired';
}

/** @type {(run: Run, fault: Fault) => Child[]} every link's state as the fault began, with its own part picked out */
function reachTable(run, fault) {
  if (hidesLinks(fault)) return [html('p', {class: 'hint'}, 'The history does not say which links this fault affected.')];
  const at = fault.from, lanes = run.nodes ?? [];
  const named = sortedNames([...fault.nodes ?? [], ...Object.entries(fault.links ?? {}).flatMap(([from, to]) => [from, ...to ?? []])]);
  const present = lanes.filter(({lives}) => lives.length && lives[0].from <= at && lives[lives.length - 1].to >= at).map((node) => node.name);
  const all = [...new Set([...named, ...present])], nodes = sortedNames(all.slice(0, MOST_NODES_IN_TABLE));
  if (nodes.length < 2) return [];
  const down = new Set(lanes.filter(({lives}) => !lives.some((life) => life.from <= at && life.to >= at)).map((node) => node.name));
  const inForce = run.faults.filter((other) => other === fault || (other.from <= at && (other.to > at || other.open)));
  /** @type {(from: string, to: string) => HTMLElement} */
  const cell = (from, to) => {
    if (from === to) return html('td', {class: 'self'});
    const effects = inForce.map((other) => effectOn(other, from, to)), own = effectOn(fault, from, to);
    if (down.has(from) || down.has(to)) effects.push('down');
    const worst = /** @type {const} */ (['cut', 'down', 'impaired']).find((effect) => effects.includes(effect)) ?? 'clear';
    return html('td', {class: own === 'clear' ? worst : `${worst} own`, title: `${from} → ${to}: ${LINK_STATES[worst].words}`}, LINK_STATES[worst].mark);
  };
  const notes = [
    `${Object.values(LINK_STATES).map(({mark, words}) => `${mark}\u00a0${words}`).join(', ')}. This fault's links are shaded.`,
    all.length > nodes.length && `${nodes.length} of ${all.length} nodes are shown.`,
    inForce.some(hidesLinks) && 'Another fault was in force, on links that the history does not name.',
  ];
  return [
    html('h4', {class: 'caption'}, 'Who could reach whom as it began, from row to column'),
    html('div', {class: 'scroll'}, html('table', {class: 'reach'},
      html('thead', {}, html('tr', {}, html('th', {}, '↱'), ...nodes.map((node) => html('th', {scope: 'col'}, node)))),
      html('tbody', {}, ...nodes.map((from) => html('tr', {}, html('th', {scope: 'row'}, from), ...nodes.map((to) => cell(from, to))))))),
    html('p', {class: 'hint'}, notes.filter(Boolean).join(' ')),
  ];
}
