/** @import { Stage } from "./stage.js" */
import { button, labelled, make } from "./dom.js";

const REACHES = [
  ["similar", "similar tissue"],
  ["connected", "connected tissue"],
  ["painted", "painted spots only"],
];

/**
 * The controls for making marks.
 * @param {Stage} stage
 */
export function markingControls(stage) {
  const { state } = stage;
  const tools = /** @type {const} */ (["move", "brush", "eraser"]).map((tool) => {
    const choice = button(tool[0].toUpperCase() + tool.slice(1), () => {
      state.tool = tool;
      state.notify();
    });
    state.subscribe("display", () => (choice.ariaPressed = String(state.tool === tool)));
    return choice;
  });
  const undo = button("Undo", () => state.sendMarks(state.marks.undo()));
  const names = make("select", { onchange: () => state.addName(names.value) });
  const newName = make("input", {
    type: "text",
    placeholder: "type, then Enter",
    spellcheck: false,
  });
  newName.onchange = () => {
    if (newName.value.trim()) state.addName(newName.value.trim());
    newName.value = "";
  };
  const size = make("input", { type: "range", min: "3", max: "60", value: `${state.brushRadius}` });
  size.oninput = () => (state.brushRadius = size.valueAsNumber);
  const keeps = make("input", { type: "checkbox" });
  const reach = make("select", {}, ...REACHES.map(([value, text]) => new Option(text, value)));
  keeps.onchange = () => {
    reach.disabled = !keeps.checked;
    state.send({ type: "keep", keeps: (state.keeps = keeps.checked) });
  };
  reach.onchange = () => state.send({ type: "reach", reach: (state.reach = reach.value) });
  const next = button("Go to the suggested place", () => stage.goTo(state.next ?? 0));

  state.subscribe(
    "display",
    () => (stage.canvas.style.cursor = state.tool === "move" ? "grab" : "crosshair"),
  );
  state.subscribe("content", () => {
    names.replaceChildren(...state.names().map((name) => new Option(name, name)));
    names.value = state.brush;
    undo.disabled = !state.marks.strokes.length;
    keeps.checked = state.keeps;
    reach.value = state.reach;
    reach.disabled = !state.keeps;
    next.hidden = state.next === null;
  });
  return make(
    "fieldset",
    {},
    make("legend", {}, "Mark"),
    make("div", { className: "mmc-row" }, ...tools, undo),
    labelled("Mark as", names),
    labelled("New name", newName),
    labelled("Brush size", size),
    make("label", { hidden: !state.scene.canKeep }, keeps, "Keep the domains that I do not mark"),
    state.scene.canKeep ? labelled("Reach", reach) : "",
    next,
  );
}
