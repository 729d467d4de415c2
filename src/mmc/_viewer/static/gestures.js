// The mouse, fingers and keyboard on the picture.

/** @import { Point } from "./spot_search.js" */
/** @import { Stage } from "./stage.js" */
import { nearestSpot, spotsAlong } from "./spot_search.js";

/** @param {Stage} stage */
export function handlePointers(stage) {
  const { canvas, camera, state } = stage;
  /** @type {Map<number, Point>} */
  const pressed = new Map();
  let isPainting = false;
  /** @type {(event: MouseEvent) => Point} */
  const pointOf = (event) => [event.offsetX, event.offsetY];

  canvas.onpointerdown = (event) => {
    if (event.button > 1) return;
    canvas.focus({ preventScroll: true }); // so that a name still being typed counts
    canvas.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, pointOf(event));
    // A second finger shows that the first was the start of a pinch.
    if (state.marks.openStroke) state.marks.undo();
    isPainting = state.tool !== "move" && pressed.size === 1 && !event.button && !event.shiftKey;
    if (isPainting) paint(stage, pointOf(event), pointOf(event));
    pointAt(stage, pointOf(event));
  };
  canvas.onpointermove = (event) => {
    const [from, to] = [pressed.get(event.pointerId), pointOf(event)];
    pointAt(stage, to, !from);
    if (!from) return;
    pressed.set(event.pointerId, to);
    if (isPainting) return paint(stage, from, to);
    const other = [...pressed.values()].find((point) => point !== to);
    camera.pan((to[0] - from[0]) / pressed.size, (to[1] - from[1]) / pressed.size);
    if (other) stage.zoom(distanceBetween(to, other) / distanceBetween(from, other), other);
    stage.redraw();
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => {
    pressed.delete(event.pointerId);
    if (isPainting) state.sendMarks(state.marks.closeStroke());
    isPainting = false;
  };
  canvas.onpointerleave = (event) => {
    stage.cursor.hidden = true;
    stage.tip.hidden ||= event.pointerType !== "touch";
  };
  const onWheel = (/** @type {WheelEvent} */ event) => {
    // Until the picture is clicked, the wheel scrolls the page past it.
    if (!event.ctrlKey && !canvas.matches(":focus")) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    stage.zoom(Math.exp(-Math.max(-200, Math.min(200, pixels)) / 400), pointOf(event));
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });
}

/** @param {Stage} stage */
export function handleKeys(stage) {
  const { canvas, camera, state } = stage;
  const dab = () => {
    if (state.tool !== "move") paint(stage, stage.centre(), stage.centre());
    state.sendMarks(state.marks.closeStroke());
  };
  canvas.onkeydown = (event) => {
    const step = event.shiftKey ? 80 : state.brushRadius;
    const action = {
      ArrowLeft: () => camera.pan(step, 0),
      ArrowRight: () => camera.pan(-step, 0),
      ArrowUp: () => camera.pan(0, step),
      ArrowDown: () => camera.pan(0, -step),
      "+": () => stage.zoom(1.5),
      "=": () => stage.zoom(1.5),
      "-": () => stage.zoom(1 / 1.5),
      0: () => stage.fit(),
      Enter: dab,
      " ": dab,
    }[event.key];
    const isCommand = event.ctrlKey || event.metaKey;
    if (isCommand ? event.key !== "z" : !action) return;
    event.preventDefault();
    if (isCommand) state.sendMarks(state.marks.undo());
    else action?.();
    stage.redraw();
    pointAt(stage, stage.centre());
    stage.cursor.hidden = false;
  };
  canvas.onblur = () => (stage.cursor.hidden = stage.tip.hidden = true);
}

/** @type {(a: Point, b: Point) => number} */
const distanceBetween = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]) || 1;

/**
 * @param {Stage} stage
 * @param {Point} from
 * @param {Point} to
 */
function paint(stage, from, to) {
  const { state, section } = stage;
  if (state.tool === "brush" && !state.brush) {
    state.message = "Type a new name first.";
  } else {
    // However far one zooms in, a dab on a spot marks it.
    const radius = Math.max(state.brushRadius / stage.camera.scale, 0.6 * section.spacing);
    const [start, end] = [stage.toSection(from), stage.toSection(to)];
    const spots = spotsAlong(state.positions, section, start, end, radius);
    state.marks.paint(spots, state.tool === "brush" ? state.brush : null);
  }
  stage.redraw();
}

/**
 * Show the brush at a point, and say which spot is there.
 * @param {Stage} stage
 * @param {Point} point
 */
function pointAt(stage, point, showsTip = true) {
  const { state, section, cursor, tip } = stage;
  const [left, top] = point.map((length) => `${length}px`);
  Object.assign(cursor.style, { left, top, width: `${2 * state.brushRadius}px` });
  cursor.hidden = state.tool === "move";
  const reach = Math.max(section.spacing, 3 / stage.camera.scale);
  const spot = showsTip
    ? nearestSpot(state.positions, section, stage.toSection(point), reach)
    : undefined;
  tip.hidden = spot === undefined;
  if (spot !== undefined) tip.textContent = state.describe(spot);
}
