/** @import { Camera } from "./camera.js" */
/** @import { Section } from "./types.js" */
import { contextOf, make } from "./dom.js";

// More circles than this are too slow, so their pixels are set one by one.
const MOST_CIRCLES = 6000;

/** A transparent sheet that spots are drawn on. */
export class Sheet {
  /** @param {Uint16Array} positions */
  constructor(positions) {
    this.positions = positions;
    this.canvas = make("canvas");
    this.context = contextOf(this.canvas);
    this.image = new ImageData(1, 1);
    this.visible = new Uint32Array(positions.length / 2);
  }

  /**
   * Draw the spots for which `codeOf` gives an index of `palette`, and not -1, onto a canvas.
   * @param {CanvasRenderingContext2D} target
   * @param {Section} section
   * @param {Camera} camera
   * @param {(spot: number) => number} codeOf
   * @param {string[]} palette
   * @param {number} rim The width of a black line and a white one round each patch of spots.
   */
  draw(target, section, camera, codeOf, palette, rim = 0) {
    const { width, height } = target.canvas;
    const ratio = target.getTransform().a;
    const [scale, left, top] = [camera.scale * ratio, camera.x * ratio, camera.y * ratio];
    const radius = Math.max(0.48 * section.spacing * scale, 0.5);
    const { positions, visible } = this;
    let count = 0;
    for (let spot = section.start; spot < section.stop; spot++) {
      const x = left + scale * positions[2 * spot];
      const y = top + scale * positions[2 * spot + 1];
      const isInside = x > -radius && y > -radius && x < width + radius && y < height + radius;
      if (isInside && codeOf(spot) >= 0) visible[count++] = spot;
    }
    if (!count) return;
    if (this.image.width !== width || this.image.height !== height) {
      Object.assign(this.canvas, { width, height });
      this.image = new ImageData(width, height);
    }
    const isFew = count <= MOST_CIRCLES;
    const fill = (isFew ? this.circles : this.pixels).bind(this, count, scale, left, top);
    if (isFew) this.context.clearRect(0, 0, width, height);
    else this.image.data.fill(0);
    if (rim) fill(radius + 2 * rim * ratio, () => 0, ["#ffffff"]);
    if (rim) fill(radius + rim * ratio, () => 0, ["#000000"]);
    fill(radius, codeOf, palette);
    if (!isFew) this.context.putImageData(this.image, 0, 0);
    target.drawImage(this.canvas, 0, 0, width / ratio, height / ratio);
  }

  /** @type {(count: number, scale: number, left: number, top: number, radius: number, codeOf: (spot: number) => number, palette: string[]) => void} */
  circles(count, scale, left, top, radius, codeOf, palette) {
    const { context, positions } = this;
    for (const spot of this.visible.subarray(0, count)) {
      const x = left + scale * positions[2 * spot];
      context.fillStyle = palette[codeOf(spot)];
      context.beginPath();
      context.arc(x, top + scale * positions[2 * spot + 1], radius, 0, 2 * Math.PI);
      context.fill();
    }
  }

  /** @type {Sheet["circles"]} */
  pixels(count, scale, left, top, radius, codeOf, palette) {
    const { positions, visible } = this;
    const { width, height, data } = this.image;
    const pixels = new Uint32Array(data.buffer);
    const colors = Uint32Array.from(palette, asPixel);
    const size = Math.ceil(2 * radius);
    const insets = Int32Array.from({ length: size }, (_, row) => {
      return Math.round(size / 2 - Math.sqrt((size / 2) ** 2 - (row + 0.5 - size / 2) ** 2));
    });
    for (let i = 0; i < count; i++) {
      const spot = visible[i];
      const color = colors[codeOf(spot)];
      const x = Math.floor(left + scale * positions[2 * spot] - size / 2 + 0.5);
      const y = Math.floor(top + scale * positions[2 * spot + 1] - size / 2 + 0.5);
      for (let row = Math.max(0, -y); row < size && y + row < height; row++) {
        const start = (y + row) * width;
        const stop = start + Math.min(x + size - insets[row], width);
        for (let at = start + Math.max(x + insets[row], 0); at < stop; at++) pixels[at] = color;
      }
    }
  }
}

/** @param {string} color As #rrggbb. */
function asPixel(color) {
  const bytes = [1, 3, 5].map((at) => parseInt(color.slice(at, at + 2), 16));
  return new Uint32Array(Uint8Array.of(...bytes, 255).buffer)[0];
}
