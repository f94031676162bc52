// What every page does: list its sections, and copy commands.

/**
 * @param {HTMLElement} button says how it went
 * @param {string} words
 */
async function copy(button, words) {
  const label = (button.dataset.label ??= button.textContent ?? '');
  try {
    await navigator.clipboard.writeText(words);
    button.textContent = 'Copied';
  } catch {
    // Pages that come over plain HTTP have no clipboard object.
    const scratch = /** @type {HTMLTextAreaElement} */ (html('textarea', {class: 'unseen'}, words));
    button.after(scratch);
    scratch.select();
    button.textContent = document.execCommand('copy') ? 'Copied' : 'Not allowed';
    scratch.remove();
    button.focus();
  }
  setTimeout(() => (button.textContent = label), 1500);
}

function listSections() {
  for (const section of document.querySelectorAll('section[data-nav]')) {
    const link = html('a', {href: `#${section.id}`}, section.getAttribute('data-nav'));
    // The address keeps the timeline's view, so going to a section leaves it alone.
    link.addEventListener('click', (event) => {
      event.preventDefault();
      section.setAttribute('tabindex', '-1');
      /** @type {HTMLElement} */ (section).focus({preventScroll: true});
      section.scrollIntoView();
    });
    part('.top nav').append(link);
  }
}

document.documentElement.classList.add('with-scripts');
listSections();
for (const button of document.querySelectorAll('button[data-copy]')) {
  button.addEventListener('click', () => copy(/** @type {HTMLElement} */ (button), button.previousElementSibling?.textContent ?? ''));
}
