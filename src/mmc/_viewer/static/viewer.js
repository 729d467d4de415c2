/** @import { Action, Result, Scene } from "./types.js" */
import { make } from "./dom.js";
import { handleKeys, handlePointers } from "./gestures.js";
import { legend } from "./legend.js";
import { displayControls } from "./display_controls.js";
import { markingControls } from "./marking_controls.js";
import { sectionStrip } from "./section_strip.js";
import { Stage } from "./stage.js";
import { State } from "./state.js";
import { unpack } from "./unpack.js";

const HINT =
  "Drag to move. Click the tissue, then scroll or pinch to zoom. Type over a name to change it.";

/**
 * Put the viewer into an element.
 * @param {HTMLElement} parent
 * @param {Scene} scene
 * @param {Result} result
 * @param {(action: Action) => void} send
 * @param {HTMLElement[]} extras Further controls for marks.
 */
export async function mount(parent, scene, result, send, ...extras) {
  const state = new State(scene, new Uint16Array(await unpack(scene.positions)), send);
  await state.applyResult(result);
  const stage = new Stage(state);
  handlePointers(stage);
  handleKeys(stage);
  const status = make("p", { className: "mmc-status", role: "status" });
  state.subscribe("display", () => {
    if (status.textContent !== (state.message || HINT)) status.textContent = state.message || HINT;
  });
  const marking = markingControls(stage);
  marking.append(...extras);
  const viewer = make(
    "div",
    { className: "mmc-viewer" },
    make("div", { className: "mmc-picture" }, sectionStrip(state), stage.element, status),
    make("div", { className: "mmc-panel" }, legend(state), marking, displayControls(state)),
  );
  // Or JupyterLab would take the keys for its own shortcuts.
  viewer.dataset.lmSuppressShortcuts = "true";
  viewer.onkeydown = (event) => event.stopPropagation();
  parent.replaceChildren(make("div", { className: "mmc" }, viewer));
  return state;
}
