// Filters the groups of failures by a cell of the matrix and by words. The address keeps both.

function startGroups() {
  const groups = [...document.querySelectorAll('.failure')], cells = [...document.querySelectorAll('[data-cell]')];
  const search = field('#filter-text');
  const show = () => {
    const fields = new URLSearchParams(location.hash.slice(1)), cell = fields.get('cell') ?? '', words = fields.get('find') ?? '';
    const chosen = cells.find((link) => link.getAttribute('data-cell') === cell);
    const shown = groups.filter((group) => (!chosen || group.getAttribute('data-cells')?.split(' ').includes(cell)) &&
      group.textContent?.toLowerCase().includes(words.trim().toLowerCase()));
    for (const group of groups) group.toggleAttribute('hidden', !shown.includes(group));
    for (const link of cells) link.ariaCurrent = link === chosen ? 'true' : null;
    if (search.value !== words) search.value = words;
    part('.filtered').hidden = !chosen && !words;
    part('#filtered').textContent = `${shown.length} of ${plural(groups.length, 'group')}${chosen ? `, in ${chosen.getAttribute('data-label')}` : ''}`;
    return chosen;
  };
  const follow = () => {
    if (!show()) return;
    part('#groups').scrollIntoView();
    // Not the button beside it, which the Enter that followed the link could press.
    part('#filtered').focus({preventScroll: true});
  };
  const keep = (/** @type {URLSearchParams} */ fields) => {
    history.replaceState(null, '', `#${fields}`);
    show();
  };
  search.oninput = () => {
    const fields = new URLSearchParams(location.hash.slice(1));
    fields.set('find', search.value);
    keep(fields);
  };
  part('#show-all').onclick = () => keep(new URLSearchParams());
  for (const link of cells) link.addEventListener('click', () => link.ariaCurrent && follow());
  addEventListener('hashchange', follow);
  follow();
}

if (document.querySelector('#groups')) startGroups();
