const MOST_CHOICES = 7;
const LOG_LINES_AROUND = 6;
const MOST_LOG_LINES_DURING = 80;

const MEANINGS = {
  ok: 'it took effect',
  fail: 'it did not take effect',
  info: 'it may take effect at any later time, or never',
  event: 'something that happened at a node',
};

/** @param {State} state */
function startInspector(state) {
  const panel = part('#inspector');
  let shown = '';
  state.painters.push(() => {
    const {select, node} = state.view, item = state.items.get(select), fault = state.faults.get(select);
    // Leaving a selection's panel alone keeps its scroll position while the view moves.
    const subject = item || fault ? `${select} ${node}` : '';
    if (subject && subject === shown) return;
    shown = subject;
    const hadFocus = panel.contains(document.activeElement);
    panel.replaceChildren();
    fill(panel, {}, item ? inspectItem(state, item) : fault ? inspectFault(state, fault) : listChoices(state));
    panel.scrollTop = 0;
    part('#announcer').textContent = item ? `${labelWithKey(item)}, ${item.kind}` : fault ? `${fault.kind}: ${fault.label}` : '';
    if (hadFocus) part('#stage').focus({preventScroll: true});
  });
}

/** @type {(id: string, ...children: Child[]) => HTMLElement} */
const choice = (id, ...children) => html('li', {}, html('a', {href: `#select=${id}`, 'data-select': id}, ...children));

/** @type {(title: string, choices: HTMLElement[]) => Child[]} */
const choiceList = (title, choices) => (choices.length ? [html('h4', {class: 'caption'}, title), html('ul', {class: 'choices'}, ...choices)] : []);

/** @type {(faults: Fault[]) => HTMLElement[]} */
const faultChoices = (faults) =>
  faults.slice(0, MOST_CHOICES).map((fault) => choice(`fault-${fault.index}`, html('b', {}, fault.kind), html('span', {}, fault.label)));

/** @type {(state: State) => Child[]} what the panel holds while nothing is selected */
function listChoices(state) {
  const items = state.visibleItems(), witness = items.filter((item) => item.witness === 1);
  const faults = state.run.faults.filter((fault) => state.inView(fault)), operations = items.filter((item) => item.kind !== 'event');
  const itemChoices = (/** @type {Item[]} */ all) => all.slice(0, MOST_CHOICES).map((item) => choice(`op-${item.index}`,
    html('span', {class: `ink ${item.kind}`, title: item.kind}, MARKS[item.kind]), html('code', {}, item.kind === 'event' ? `${item.node}: ${item.label}` : labelWithKey(item))));
  return [
    state.view.select && html('p', {class: 'notice'}, 'That line is in a summarised stretch. The history file has it.'),
    html('p', {}, 'Select an operation for its details and the logs at that moment, or a fault to see who could reach whom.'),
    ...choiceList('In the witness', itemChoices(witness)),
    ...choiceList(faults.length > MOST_CHOICES ? 'The first faults in view' : 'Faults in view', faultChoices(faults)),
    ...choiceList('The first in view', witness.length ? [] : itemChoices(operations.length ? operations : items)),
  ];
}

/** @type {(state: State, title: string) => HTMLElement} */
function panelHeader(state, title) {
  const close = html('button', {type: 'button', 'aria-label': 'Clear the selection'}, '✕');
  close.onclick = () => state.change({select: ''});
  return html('header', {}, html('h3', {}, title), close);
}

/** @type {(facts: Record<string, Child>) => HTMLElement} leaves out the empty ones */
const factList = (facts) => html('dl', {class: 'details'},
  ...Object.entries(facts).flatMap(([name, value]) => (value ? [html('dt', {}, name), html('dd', {}, value)] : [])));

/** @type {(state: State, item: Item) => Child[]} */
function inspectItem(state, item) {
  const {timed, faults, clients = []} = state.run, isOperation = item.kind !== 'event', completed = item.closed !== undefined;
  return [
    panelHeader(state, item.label),
    factList({
      Outcome: isOperation && html('span', {}, html('b', {class: `ink ${item.kind}`}, `${MARKS[item.kind]} ${item.kind}`), `: ${MEANINGS[item.kind]}`),
      Error: item.error,
      Witness: item.witness && html('b', {class: 'bad'}, item.witness === 1 ? 'of the first violation' : 'of a later violation'),
      Process: isOperation && `${item.process} (${clients[item.lane]})`,
      Key: item.key,
      Node: item.node,
      [isOperation ? 'Began' : 'At']: timed && state.moment(item.from),
      Took: isOperation && (completed ? timed && span(item.to - item.from) : 'it never completed'),
      Index: completed ? `${item.index} and ${item.closed}` : String(item.index),
    }),
    ...choiceList('Faults in force', faultChoices(faults.filter((fault) => fault.from <= item.to && fault.to >= item.from))),
    ...logsAround(state, item),
  ];
}

/** @type {(state: State, fault: Fault) => Child[]} */
function inspectFault(state, fault) {
  const {timed} = state.run, length = fault.to - fault.from;
  return [
    panelHeader(state, fault.kind),
    html('p', {}, fault.label),
    factList({Began: timed && state.moment(fault.from), Lasted: fault.open ? 'to the end' : timed && length > 0 && span(length), Index: String(fault.index)}),
    ...reachTable(state.run, fault),
    ...logsAround(state, {from: fault.from, to: fault.from}),
  ];
}

/** @type {(state: State, stretch: {from: number, to: number}) => Child[]} */
function logsAround(state, {from, to}) {
  if (!state.run.logs.length || !state.run.timed) return [];
  const {node} = state.view, lines = state.run.logs.filter((line) => !node || line.node === node);
  const during = lines.filter((line) => line.at >= from && line.at <= to);
  /** @type {(some: LogLine[], style: string) => HTMLElement[]} */
  const rows = (some, style) => some.flatMap((line) => [
    html('span', {class: `time ${style}`}, (line.at / SECOND).toFixed(4)), html('span', {class: style}, line.node), html('span', {class: style}, line.text)]);
  const left = during.length - MOST_LOG_LINES_DURING;
  return [
    html('h4', {class: 'caption'}, `Logs of ${node || 'all nodes'} at that moment`),
    html('div', {class: 'log'},
      ...rows(lines.filter((line) => line.at < from).slice(-LOG_LINES_AROUND), ''),
      ...rows(during.slice(0, MOST_LOG_LINES_DURING), 'during'),
      (left > 0 || !during.length) && html('span', {class: 'gap'}, left > 0 ? plural(left, 'more line') : state.run.logsCut ? 'no line from this moment is on the page' : 'nothing was logged at this moment'),
      ...rows(lines.filter((line) => line.at > to).slice(0, LOG_LINES_AROUND), '')),
  ];
}
