/** @import { State } from "./state.js" */
import { button, make, percent } from "./dom.js";

/**
 * The list of domains, each with a box to hide it, a name to edit, and its share of the section.
 * @param {State} state
 */
export function legend(state) {
  const list = make("ul", { className: "mmc-legend", ariaLabel: "Domains" });
  /** @type {ReturnType<typeof legendRow>[]} Rows are kept, so that the keyboard keeps its place. */
  const rows = [];
  state.subscribe("content", () => {
    const { start, stop } = state.section;
    const counts = new Uint32Array(state.domains.length + 1);
    for (let spot = start; spot < stop; spot++) counts[state.labels[spot]]++;
    const names = state.names();
    for (const row of rows.splice(names.length)) row.element.remove();
    names.forEach((name, place) => {
      if (!rows[place]) list.append((rows[place] = legendRow(state)).element);
      const count = state.domains.reduce((sum, d, i) => sum + (d === name ? counts[i + 1] : 0), 0);
      const share = percent(count / (stop - start - counts[0] || 1));
      rows[place].show(name, state.domains.includes(name) ? share : "new");
    });
  });
  return list;
}

/** @param {State} state */
function legendRow(state) {
  let name = "";
  const box = make("input", { type: "checkbox" });
  const swatch = make("span", { className: "mmc-swatch" });
  const text = make("input", { type: "text", spellcheck: false });
  const share = make("span", { className: "mmc-share" });
  const isAlone = () =>
    state.names().every((other) => state.hidden.has(other) !== (other === name));
  const only = button("only", () => {
    state.hidden = new Set(isAlone() ? [] : state.names().filter((other) => other !== name));
    state.notify("content");
  });
  box.onchange = () => {
    if (!state.hidden.delete(name)) state.hidden.add(name);
    state.notify("content");
  };
  text.onchange = () => {
    const wanted = text.value.trim();
    text.value = name;
    if (wanted && wanted !== name) state.rename(name, wanted);
  };
  return {
    element: make("li", {}, box, swatch, text, share, only),
    /** @type {(newName: string, part: string) => void} */
    show(newName, part) {
      if (newName !== name) text.value = text.title = name = newName;
      Object.assign(box, { checked: !state.hidden.has(name), ariaLabel: `Show ${name}` });
      Object.assign(only, { ariaLabel: `Only ${name}`, ariaPressed: String(isAlone()) });
      text.ariaLabel = `Name of ${name}`;
      swatch.style.background = state.colors.get(name) ?? "";
      share.textContent = part;
    },
  };
}
