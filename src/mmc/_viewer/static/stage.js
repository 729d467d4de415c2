/** @import { Point } from "./spot_search.js" */
/** @import { State } from "./state.js" */
import { Camera } from "./camera.js";
import { button, contextOf, make } from "./dom.js";
import { drawNames, drawRing, scaleBar } from "./overlay.js";
import { spotsForNames } from "./spot_search.js";
import { SpotPainter } from "./spot_painter.js";

const NO_VALUE = "#d9d9d9";
const KEYS = "Arrow keys move it, plus and minus zoom, 0 fits it, and Enter marks the centre.";

/** The picture of one section. */
export class Stage {
  /** @param {State} state */
  constructor(state) {
    this.state = state;
    this.camera = new Camera();
    this.painter = new SpotPainter(state.positions);
    this.canvas = make("canvas", {
      tabIndex: 0,
      role: "application",
      ariaLabel: `Tissue. ${KEYS}`,
    });
    this.image = new Image();
    this.image.onload = () => this.redraw();
    this.bar = make("div", { className: "mmc-bar" });
    this.tip = make("div", { className: "mmc-tip", role: "status", hidden: true });
    this.cursor = make("div", { className: "mmc-cursor", hidden: true });
    const zooms = make(
      "div",
      { className: "mmc-zooms" },
      button("+", () => this.zoom(1.5), "Zoom in"),
      button("−", () => this.zoom(1 / 1.5), "Zoom out"),
      button("Fit", () => this.fit()),
    );
    const parts = [this.canvas, this.cursor, this.bar, zooms, this.tip];
    this.element = make("div", { className: "mmc-stage" }, ...parts);
    this.section = state.section;
    this.size = [0, 0];
    this.isFramePending = false;
    /** @type {number[][]} The spots that bear the names of the marks, and of the domains. */
    this.namedSpots = [];
    state.subscribe("content", () => (this.namedSpots = []));
    state.subscribe("display", () => this.redraw());
    new ResizeObserver(() => this.resize()).observe(this.element);
  }

  resize() {
    const [width, height] = [this.element.clientWidth, this.element.clientHeight];
    if (!width || !height || (width === this.size[0] && height === this.size[1])) return;
    const ratio = Math.min(devicePixelRatio, 2);
    Object.assign(this.canvas, {
      width: Math.round(width * ratio),
      height: Math.round(height * ratio),
    });
    contextOf(this.canvas).scale(ratio, ratio);
    this.size = [width, height];
    this.fit();
  }

  fit() {
    this.camera.fit(this.section, this.size[0], this.size[1]);
    this.redraw();
  }

  /** @returns {Point} */
  centre() {
    return [this.size[0] / 2, this.size[1] / 2];
  }

  /**
   * @param {number} factor
   * @param {Point} about
   */
  zoom(factor, about = this.centre()) {
    this.camera.zoom(factor, ...about);
    this.redraw();
  }

  /**
   * @param {Point} point On the canvas.
   * @returns {Point} In the section.
   */
  toSection([x, y]) {
    return [(x - this.camera.x) / this.camera.scale, (y - this.camera.y) / this.camera.scale];
  }

  /** @param {number} spot */
  placeOf(spot) {
    const [x, y] = this.state.positions.subarray(2 * spot, 2 * spot + 2);
    return { x: this.camera.x + this.camera.scale * x, y: this.camera.y + this.camera.scale * y };
  }

  /**
   * Bring a spot to the centre, where the keyboard marks.
   * @param {number} spot
   */
  goTo(spot) {
    this.state.section = this.state.scene.sections.find((s) => spot < s.stop) ?? this.section;
    this.state.notify("content");
    const [{ x, y }, centre] = [this.placeOf(spot), this.centre()];
    this.camera.pan(centre[0] - x, centre[1] - y);
    this.canvas.focus();
  }

  redraw() {
    if (this.section !== this.state.section) {
      this.section = this.state.section;
      this.camera.fit(this.section, this.size[0], this.size[1]);
    }
    const url = this.section.image?.url;
    if (url && this.image.src !== url) this.image.src = url;
    if (this.isFramePending) return;
    this.isFramePending = true;
    requestAnimationFrame(() => {
      this.isFramePending = false;
      if (this.size[0]) this.draw();
    });
  }

  draw() {
    const { state, camera, section } = this;
    const context = contextOf(this.canvas);
    context.clearRect(0, 0, this.size[0] + 1, this.size[1] + 1);
    if (section.image && this.image.complete) {
      const [x, y, width, height] = section.image.box.map((length) => length * camera.scale);
      context.drawImage(this.image, camera.x + x, camera.y + y, width, height);
    }
    const { labels, shading, marks } = state;
    const isShown = [!state.hidden.size, ...state.domains.map((name) => !state.hidden.has(name))];
    const codes = shading?.codes ?? labels;
    const palette = shading ? [NO_VALUE, ...state.scene.ramp] : paletteOf(state, state.domains);
    context.globalAlpha = state.opacity;
    this.painter.draw(context, section, camera, { codes, palette, groups: labels, isShown });
    context.globalAlpha = 1;
    if (marks.names.length) {
      this.painter.draw(context, section, camera, {
        codes: marks.codes,
        palette: paletteOf(state, marks.names),
        groups: marks.codes,
        isShown: [false, ...marks.names.map(() => true)],
        rim: 1.5,
      });
    }
    this.drawOverlay(context, isShown);
    const { text, pixels } = scaleBar(section, camera.scale);
    this.bar.textContent = text;
    this.bar.style.width = `${pixels}px`;
    this.element.ariaBusy = "false";
  }

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {boolean[]} isShown
   */
  drawOverlay(context, isShown) {
    const { state, section } = this;
    const names = [];
    if (state.next !== null && state.next >= section.start && state.next < section.stop) {
      const { x, y } = this.placeOf(state.next);
      drawRing(context, x, y, 14);
      names.push({ text: "mark here next", x, y: y < 40 ? y + 28 : y - 28, isDark: true });
    }
    if (state.showsNames && !state.marks.openStroke) {
      if (!this.namedSpots.length) {
        this.namedSpots = [state.marks.codes, state.labels].map((c) =>
          spotsForNames(state.positions, section, c),
        );
      }
      for (const spot of this.namedSpots[1].filter((s) => isShown[state.labels[s]])) {
        names.push({ text: state.domains[state.labels[spot] - 1], ...this.placeOf(spot) });
      }
      for (const spot of this.namedSpots[0]) {
        const text = state.marks.names[state.marks.codes[spot] - 1];
        const { x, y } = this.placeOf(spot);
        if (text !== undefined) names.push({ text, x, y: y - 24, isDark: true });
      }
    }
    drawNames(context, names);
  }
}

/**
 * Return a colour for each code.
 * @param {State} state
 * @param {string[]} names
 */
export function paletteOf(state, names) {
  return [NO_VALUE, ...names.map((name) => state.colors.get(name) ?? NO_VALUE)];
}
