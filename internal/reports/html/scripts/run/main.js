/** @param {Run} run */
function startRun(run) {
  const state = new State(run), {deliveries} = run;
  startToolbar(state);
  startTimeline(state);
  startInspector(state);
  startCharts(state);
  if (run.views) startViews(state);
  if (deliveries) drawToFit(() => drawDeliveries(deliveries));
  if (run.messages.length) startMessages(state);
  drawToFit(() => state.paint());

  const followAddress = () => {
    if (location.hash.includes('=')) part('#timeline').scrollIntoView();
  };
  followAddress();
  addEventListener('hashchange', () => {
    state.change(state.parse(location.hash));
    followAddress();
  });
  document.addEventListener('click', (event) => {
    const link = event.target instanceof Element && event.target.closest('[data-select]');
    if (!link || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const id = link.getAttribute('data-select') ?? '', item = state.items.get(id);
    if (item && !state.passes(item)) state.change({key: '', node: '', kinds: KINDS});
    state.select(id);
    if (link.closest('#inspector')) return;
    part('#stage').focus({preventScroll: true});
    part('#timeline').scrollIntoView();
  });
}

// The files are joined in order of name, so nothing may start until all have run.
addEventListener('DOMContentLoaded', () => {
  const run = /** @type {Run | null} */ (pageData());
  if (run) startRun(run);
});
