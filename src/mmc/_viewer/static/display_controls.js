/** @import { State } from "./state.js" */
import { labelled, make } from "./dom.js";
import { unpack } from "./unpack.js";

/**
 * The controls for what the picture shows.
 * @param {State} state
 */
export function displayControls(state) {
  const opacity = make("input", { type: "range", min: "0", max: "1", step: "0.05", value: "1" });
  opacity.oninput = () => {
    state.opacity = opacity.valueAsNumber;
    state.notify();
  };
  const names = make("input", { type: "checkbox", checked: true });
  names.onchange = () => {
    state.showsNames = names.checked;
    state.notify();
  };
  const parts = [...shadingControls(state), labelled("Opacity", opacity), levelSlider(state)];
  const legend = make("legend", {}, "Look");
  return make("fieldset", {}, legend, ...parts, make("label", {}, names, "Names on the tissue"));
}

/** @param {State} state */
function shadingControls(state) {
  const options = ["domain", "confidence", "marker gene"].map((text) => new Option(text));
  const [kind, genes] = [make("select", {}, ...options), make("select")];
  const geneRow = labelled("Gene", genes);
  const [low, ramp, high] = [make("span"), make("span", { className: "mmc-ramp" }), make("span")];
  ramp.style.background = `linear-gradient(to right, ${state.scene.ramp.join()})`;
  const scale = make("div", { className: "mmc-row" }, low, ramp, high);
  const chosen = () =>
    kind.value === "marker gene" ? state.genes[genes.selectedIndex] : undefined;

  const shade = async () => {
    const gene = chosen();
    const codes = gene && new Uint8Array(await unpack(gene.values));
    if (gene !== chosen()) return;
    state.shading = gene && codes ? { ...gene, codes } : null;
    if (kind.value === "confidence") state.shadeByConfidence();
    state.notify();
  };
  genes.onchange = shade;
  kind.onchange = () => {
    if (kind.value === "marker gene") state.send({ type: "genes" });
    shade();
  };
  state.subscribe("genes", () => {
    const place = Math.max(0, Math.min(genes.selectedIndex, state.genes.length - 1));
    const found = state.genes.map(({ name, domain }) => new Option(`${name} (${domain})`));
    genes.replaceChildren(...(found.length ? found : [new Option("none")]));
    genes.selectedIndex = place;
    shade();
  });
  state.subscribe("display", () => {
    options[1].disabled = !state.confidence;
    geneRow.hidden = kind.value !== "marker gene";
    scale.hidden = !state.shading;
    low.textContent = String(Number(state.shading?.low.toPrecision(2)));
    high.textContent = String(Number(state.shading?.high.toPrecision(2)));
  });
  return [labelled("Colour by", kind), geneRow, scale];
}

/** @param {State} state */
function levelSlider(state) {
  const slider = make("input", { type: "range", min: "1" });
  const count = make("output");
  const row = labelled("Domains", slider);
  row.append(count);
  slider.oninput = () => (count.value = slider.value);
  slider.onchange = () => state.send({ type: "level", count: slider.valueAsNumber });
  /** @type {State["levels"] | undefined} */
  let shown;
  state.subscribe("content", () => {
    if (shown === state.levels) return;
    // Old strokes bear the names of another level.
    if (shown && shown.now !== state.levels?.now) state.marks.strokes = [];
    shown = state.levels;
    row.hidden = !shown;
    slider.max = String(shown?.most);
    slider.value = count.value = String(shown?.now);
  });
  return row;
}
