const STEPS_PER_PAGE = 36;

/**
 * @typedef {object} Step a row of the message diagram: a message is sent, or something is noted
 * @property {number} at
 * @property {Message} [message]
 * @property {{words: string, node?: string, style: string}} [note]
 */

/** @type {(run: Run, only: string) => Step[]} the witness's lines, and the faults that began or ended among one node's messages, or all */
function diagramNotes(run, only) {
  const [first, last] = [run.messages[0].sent, run.messages[run.messages.length - 1].sent];
  /** @type {Step[]} */
  const notes = [];
  for (const {from, to, label, node, kind, process, closed} of run.items.filter((item) => item.witness === 1)) {
    const words = kind === 'event' ? `${node}: ${label}` : `process ${process} invokes ${label.split(' → ')[0]}`;
    notes.push({at: from, note: {words, node, style: ''}});
    if (closed !== undefined) notes.push({at: to, note: {words: `process ${process} gets ${kind}: ${label}`, node, style: ''}});
  }
  for (const {from, to, kind, label, open, nodes} of run.faults) {
    if (only && (kind === 'churn' || kind === 'clock') && !nodes?.includes(only)) continue;
    if (from >= first && from <= last) notes.push({at: from, note: {words: `${kind}: ${label}`, style: 'fault'}});
    if (to > from && to >= first && to <= last && !open) notes.push({at: to, note: {words: `${kind} ends: ${label}`, style: 'fault'}});
  }
  return notes;
}

/** @param {State} state */
function startMessages(state) {
  const {run} = state, types = sortedNames(run.messages.map((message) => message.type));
  /** @type {Step[]} */
  let steps = [];
  let start = 0;
  const draw = () => {
    const page = steps.slice(start, start + STEPS_PER_PAGE), sent = (/** @type {Step[]} */ some) => some.filter((step) => step.message).length;
    part('#messages-earlier').toggleAttribute('disabled', start === 0);
    part('#messages-later').toggleAttribute('disabled', start + STEPS_PER_PAGE >= steps.length);
    part('#messages-shown').textContent = `${sent(page)} of ${plural(sent(steps), 'message')}. An arrow slopes down to when it arrived. A faint one arrived later; ✕ never did.`;
    drawDiagram(state, page, types);
  };
  const turnTo = (/** @type {number} */ step) => {
    start = Math.max(0, Math.min(step, steps.length - STEPS_PER_PAGE));
    draw();
  };
  const filter = () => {
    const type = field('#message-type').value, node = field('#message-node').value;
    const messages = run.messages.filter((m) => (!type || m.type === type) && (!node || m.from === node || m.to === node));
    steps = [...diagramNotes(run, node), ...messages.map((message) => ({at: message.sent, message}))].sort((a, b) => a.at - b.at);
    turnTo(steps.filter((step) => step.at <= (run.focus?.[1] ?? Infinity)).length + 2 - STEPS_PER_PAGE);
  };
  offer('#message-type', types);
  const nodes = sortedNames(run.messages.flatMap((message) => [message.from, message.to])), suspect = state.items.get(run.culprit ?? '')?.node;
  offer('#message-node', nodes);
  // Among many messages, those of the node that went wrong tell the most.
  if (suspect && nodes.includes(suspect) && run.messages.length > 2 * STEPS_PER_PAGE) field('#message-node').value = suspect;
  part('#message-type').onchange = part('#message-node').onchange = filter;
  part('#messages-earlier').onclick = () => turnTo(start - STEPS_PER_PAGE + 4);
  part('#messages-later').onclick = () => turnTo(start + STEPS_PER_PAGE - 4);
  filter();
  drawToFit(draw);
}

/** @type {(state: State, steps: Step[], types: string[]) => void} */
function drawDiagram(state, steps, types) {
  const holder = part('#messages .picture'), left = 96, top = 36, rowHeight = 19;
  const nodes = sortedNames(steps.flatMap(({message, note}) => (message ? [message.from, message.to] : note?.node ?? [])));
  const pitch = clamp((holder.clientWidth * 0.45 - left) / Math.max(1, nodes.length - 1), 38, 120);
  const textLeft = left + pitch * Math.max(0, nodes.length - 1) + 24, width = Math.max(holder.clientWidth, textLeft + 380);
  const height = top + steps.length * rowHeight, room = width - textLeft;
  const x = (/** @type {string} */ node) => left + pitch * nodes.indexOf(node);
  const picture = svg('svg', {width, height, role: 'group', 'aria-label': 'Message diagram'},
    ...nodes.map((node) => caption(x(node), 14, fitted(node, pitch), {class: 'strong', 'text-anchor': 'middle'})),
    path('lifeline', nodes.map((node) => `M${x(node)} 22V${height}`).join('')));
  const arrows = svg('g');
  steps.forEach(({at, message, note}, i) => {
    const y = top + i * rowHeight;
    if (note) {
      picture.append(svg('g', {class: `note ${note.style}`}, svg('title', {}, note.words), svg('rect', {x: 0, y: y - 9, width, height: 18, rx: 4}),
        note.node && svg('circle', {cx: x(note.node), cy: y, r: 4}), caption(textLeft, y + 4, fitted(note.words, room * 0.88))));
    }
    if (at !== steps[i - 1]?.at) picture.append(caption(4, y + 4, state.moment(at)));
    if (!message) return;
    const {from, to, type, body, received} = message, lost = received < 0;
    const landing = Math.max(i, steps.filter((step) => step.at < received).length - 1) + 0.5;
    const late = received > steps[steps.length - 1].at;
    const route = `${from} → ${to}`, fate = lost ? 'never arrived' : span(received - at);
    arrows.append(svg('g', {class: `arrow hue-${types.indexOf(type) % HUES} ${lost ? 'lost' : late ? 'late' : ''}`},
      svg('title', {}, `${type} ${route}, ${fate}\n${body}`),
      ...arrow(x(from), y, lost ? x(from) + (x(to) - x(from)) * 0.75 : x(to), top + landing * rowHeight, lost).slice(0, late ? 1 : 2),
      svg('text', {x: textLeft, y: y + 4, class: 'label'},
        svg('tspan', {class: 'kind'}, type), fitted(` ${route} (${fate}) ${body}`, room - type.length * CHARACTER))));
  });
  picture.append(arrows);
  holder.replaceChildren(picture);
}

/** @type {(x1: number, y1: number, x2: number, y2: number, lost: boolean) => SVGElement[]} */
function arrow(x1, y1, x2, y2, lost) {
  const shaft = path('', x1 === x2 ? `M${x1} ${y1}C${x1 + 20} ${y1} ${x1 + 20} ${y2} ${x2} ${y2}` : `M${x1} ${y1}L${x2} ${y2}`);
  if (lost) return [shaft, path('head', symbols.cross(x2, y2, 4))];
  const degrees = x1 === x2 ? 180 : (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI;
  return [shaft, svg('path', {class: 'head', d: 'M0 0l-8-3.5v7z', transform: `translate(${x2} ${y2}) rotate(${degrees.toFixed(1)})`})];
}
