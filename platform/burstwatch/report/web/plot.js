// A chart: its axes, its legend, and what the pointer does on it.
//
// It draws a scene, which has `layers` and the ranges `x` and `y`. A scene may also have:
//   stretch         for a map, how long a unit of x is beside one of y. A map has no axes, and dragging moves it.
//   yOver(x)        in place of `y`, the range that suits a range of x.
//   whole           the range of x that a double click shows.
//   shortestStepMs  between the ticks of time.
//   tipAt(x)        the lines of text to show where the pointer is near no point.

const MARGIN_PX = { left: 46, right: 10, top: 8, bottom: 38 };
const TICK_PX = { x: 80, y: 42 }; // The least distance between two ticks.
const NEAR_PX = 12; // The pointer picks a point within this distance.
const LEAST_DRAG_PX = 6;
const LEAST_SPAN_MS = 6 * HOUR_MS;

function plot(id, scene) {
  const holder = byId(id);
  holder.chart ??= new Chart(holder);
  holder.chart.show(scene);
}

class Chart {
  constructor(holder) {
    this.holder = holder;
    this.canvas = element("div", "canvas");
    this.legend = element("ul", "legend");
    this.tip = Object.assign(element("div", "tip"), { hidden: true });
    this.band = Object.assign(element("div", "band"), { hidden: true });
    holder.append(this.canvas, this.legend, this.band, this.tip);

    this.canvas.addEventListener("pointerdown", (event) => this.press(event));
    this.canvas.addEventListener("pointermove", (event) => (this.drag ? this.pull(event) : this.point(event)));
    this.canvas.addEventListener("pointerup", (event) => this.letGo(event));
    this.canvas.addEventListener("pointercancel", () => this.endDrag());
    this.canvas.addEventListener("pointerleave", ({ pointerType }) => (this.tip.hidden ||= pointerType === "mouse"));
    this.canvas.addEventListener("dblclick", () => this.move(this.scene.whole ?? this.scene.x, this.scene.y));
    new ResizeObserver(() => this.size !== this.sizeNow() && this.draw()).observe(this.canvas);
  }

  sizeNow() {
    return `${this.canvas.clientWidth} ${this.canvas.clientHeight}`;
  }

  show(scene) {
    Object.assign(this, { scene, xRange: scene.x, yRange: scene.y });
    const named = scene.layers.filter((layer) => layer.name && (layer.points ?? layer.boxes).length);
    this.legend.replaceChildren(...named.map(legendKey));
    this.tip.hidden = true;
    this.draw();
  }

  move(xRange, yRange) {
    Object.assign(this, { xRange, yRange });
    this.draw();
    this.holder.dispatchEvent(new Event("moved"));
  }

  zoom(factor) {
    const scaled = ([low, high]) => [-1, 1].map((side) => (low + high) / 2 + (side * (high - low)) / 2 / factor);
    this.move(scaled(this.frame.xRange), scaled(this.frame.yRange));
  }

  // The pixels that the layers are drawn within, the ranges that those show, and the scales between the two.
  measure() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const { stretch, yOver } = this.scene;
    const margin = stretch ? { left: 0, right: 0, top: 0, bottom: 0 } : MARGIN_PX;
    const box = { left: margin.left, right: width - margin.right, top: margin.top, bottom: height - margin.bottom };
    let [xRange, yRange] = [this.xRange, yOver?.(this.xRange) ?? this.yRange];
    if (stretch) {
      const perPixel = Math.max(((xRange[1] - xRange[0]) * stretch) / width, (yRange[1] - yRange[0]) / height) || 1;
      const widened = ([low, high], span) => [(low + high - span) / 2, (low + high + span) / 2];
      [xRange, yRange] = [widened(xRange, (perPixel * width) / stretch), widened(yRange, perPixel * height)];
    }
    return { ...box, xRange, yRange, x: linear(xRange, [box.left, box.right]), y: linear(yRange, [box.bottom, box.top]) };
  }

  draw() {
    this.size = this.sizeNow();
    if (!this.canvas.clientWidth) return;
    const frame = (this.frame = this.measure());
    const [width, height] = [frame.right - frame.left, frame.bottom - frame.top];
    const layers = this.scene.layers.map((layer) =>
      svg("g", { class: layer.type, "data-name": layer.name, opacity: layer.opacity }, LAYERS[layer.type](layer, frame)),
    );
    // An inner SVG cuts off what lies outside it.
    const inner = svg("svg", { x: frame.left, y: frame.top, width, height, viewBox: `${frame.left} ${frame.top} ${width} ${height}` }, layers);
    this.canvas.replaceChildren(svg("svg", { viewBox: `0 0 ${this.size}` }, this.scene.stretch ? [] : this.axes(frame), inner));
  }

  axes({ left, right, top, bottom, x, y, xRange, yRange }) {
    const text = (atX, atY, anchor, words) => svg("text", { x: atX, y: atY, "text-anchor": anchor }, words);
    const rule = (path) => svg("path", { d: path, stroke: RULE });
    const levels = numberTicks(yRange, (bottom - top) / TICK_PX.y).flatMap((tick) => [
      rule(`M${left} ${y(tick.value)}H${right}`),
      text(left - 6, y(tick.value) + 4, "end", tick.text),
    ]);
    const times = timeTicks(xRange, (right - left) / TICK_PX.x, this.scene.shortestStepMs).flatMap((tick, place, all) => {
      const anchor = x(tick.value) > right - 24 ? "end" : "middle";
      const period = tick.period === all[place - 1]?.period ? "" : tick.period;
      const at = x(tick.value);
      return [rule(`M${at} ${bottom}v5`), text(at, bottom + 18, anchor, tick.text), text(at, bottom + 32, anchor, period)];
    });
    return [rule(`M${left} ${bottom}H${right}`), ...levels, ...times];
  }

  placeOf({ clientX, clientY }) {
    const { left, top } = this.canvas.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  // The tip and the alarm of the nearest point that has one. A mark that is drawn counts before an unseen point.
  nearest([x, y]) {
    let [found, leastPx] = [null, NEAR_PX];
    for (const layer of this.scene.layers.filter(({ tips }) => tips)) {
      layer.points.forEach((point, place) => {
        const [itsX, itsY] = pixelOf(point, layer, this.frame);
        const distancePx = Math.hypot(itsX - x, itsY - y) + (layer.type === "unseen" ? NEAR_PX / 3 : 0);
        if (distancePx <= leastPx) [found, leastPx] = [{ tip: layer.tips[place], id: layer.ids?.[place] }, distancePx];
      });
    }
    return found;
  }

  point(event) {
    const [x, y] = this.placeOf(event);
    const near = this.nearest([x, y]);
    const isInside = x >= this.frame.left && x <= this.frame.right;
    const [title, ...lines] = near?.tip ?? (isInside ? this.scene.tipAt?.(this.frame.x.invert(x)) : null) ?? [];
    this.canvas.style.cursor = near?.id ? "pointer" : "";
    this.tip.hidden = !title;
    if (!title) return;
    this.tip.replaceChildren(element("b", "", title), ...lines.filter(Boolean).map((line) => element("div", "", line)));
    const fitsRight = x + NEAR_PX + this.tip.offsetWidth < this.canvas.clientWidth;
    this.tip.style.left = `${fitsRight ? x + NEAR_PX : Math.max(x - NEAR_PX - this.tip.offsetWidth, 0)}px`;
    this.tip.style.top = `${y + NEAR_PX}px`;
  }

  press(event) {
    if (event.button) return;
    this.drag = { from: this.placeOf(event), frame: this.frame, hasMoved: false };
    this.canvas.setPointerCapture(event.pointerId);
  }

  pull(event) {
    const [{ from, frame }, to] = [this.drag, this.placeOf(event)];
    this.drag.hasMoved ||= Math.hypot(to[0] - from[0], to[1] - from[1]) >= LEAST_DRAG_PX;
    if (!this.drag.hasMoved) return;
    this.tip.hidden = true;
    if (this.scene.stretch) {
      const shifted = (range, scale, axis) => range.map((end) => end + scale.invert(from[axis]) - scale.invert(to[axis]));
      this.move(shifted(frame.xRange, frame.x, 0), shifted(frame.yRange, frame.y, 1));
    } else {
      const box = { left: Math.min(from[0], to[0]), width: Math.abs(to[0] - from[0]), top: frame.top, height: frame.bottom - frame.top };
      for (const [side, pixels] of Object.entries(box)) this.band.style[side] = `${pixels}px`;
      this.band.hidden = false;
    }
  }

  letGo(event) {
    if (!this.drag) return;
    const [{ from, frame, hasMoved }, to] = [this.drag, this.placeOf(event)];
    this.endDrag();
    if (!hasMoved) {
      this.point(event);
      const id = this.nearest(to)?.id;
      if (id) this.holder.dispatchEvent(new CustomEvent("picked", { detail: id }));
    } else if (!this.scene.stretch) {
      const [start, end] = [from[0], to[0]].sort((a, b) => a - b).map(frame.x.invert);
      this.move([start, Math.max(end, start + LEAST_SPAN_MS)], this.yRange);
    }
  }

  endDrag() {
    this.drag = null;
    this.band.hidden = true;
  }
}
