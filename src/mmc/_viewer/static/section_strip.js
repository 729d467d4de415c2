/** @import { State } from "./state.js" */
import { Camera } from "./camera.js";
import { button, contextOf, make } from "./dom.js";
import { SpotPainter } from "./spot_painter.js";
import { paletteOf } from "./stage.js";

const THUMBNAIL = 128;

/**
 * A strip of small pictures, to switch between sections.
 * @param {State} state
 */
export function sectionStrip(state) {
  const { sections } = state.scene;
  const strip = make("div", { className: "mmc-sections", role: "group", ariaLabel: "Sections" });
  strip.hidden = sections.length === 1;
  if (strip.hidden) return strip;
  const painter = new SpotPainter(state.positions);
  for (const section of sections) {
    const context = contextOf(make("canvas", { width: THUMBNAIL, height: THUMBNAIL }));
    const camera = new Camera().fit(section, THUMBNAIL, THUMBNAIL);
    const choice = button("", () => {
      state.section = section;
      state.notify("content");
    });
    choice.title = section.name;
    choice.append(context.canvas, make("span", {}, section.name));
    strip.append(choice);
    /** @type {Uint16Array | undefined} */
    let drawn;
    state.subscribe("content", () => {
      choice.ariaPressed = String(state.section === section);
      const { labels } = state;
      if (drawn === labels) return;
      drawn = labels;
      context.clearRect(0, 0, THUMBNAIL, THUMBNAIL);
      const palette = paletteOf(state, state.domains);
      const isShown = palette.map(() => true);
      painter.draw(context, section, camera, { codes: labels, palette, groups: labels, isShown });
    });
  }
  return strip;
}
