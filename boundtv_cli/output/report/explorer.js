// The report's explorable view. explorer.py makes its data, and says how they are packed.
// The page is complete without it. Users' text reaches the page only as text nodes.
"use strict";

const MARGIN = { left: 62, right: 10, top: 8, bottom: 36 };
const BLUE = "#0072b2", ORANGE = "#d55e00";
const OUTSIDE = 0xffe4e4e4, BORDER = 0xff005ed5, HATCH = 0xff555555; // as pixels: alpha, B, G, R
const UNSEEN = 2; // a cell's flags: 1 inside, 2 unseen, and from 4 up its regions
const REACH = 7; // pixels from the pointer within which a station is read
const LAYERS = {
  model: "model",
  low: "range: low end (5%)",
  high: "range: high end (95%)",
  width: "range: width",
  prior: "model − prior",
  truth: "true model",
};

const bytesOf = text => Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const dayText = day => new Date(day * 864e5).toISOString().slice(0, 10);

// Values that stand side by side, in one form, as core/text.py's `numbers` writes them.
function numbers(values, digits = 3) {
  const size = Math.max(...values.map(Math.abs).filter(Number.isFinite), 0);
  const top = +size.toExponential(digits - 1).split("e")[1], power = top >= -4 && top < 12 ? 0 : top;
  let decimals = Math.max(0, power - top + digits - 1);
  const scaled = values.map(value => value / 10 ** power);
  const rounded = scaled.map(value => +(decimals ? value : +value.toPrecision(digits)).toFixed(decimals));
  while (decimals && rounded.every(value => value === +value.toFixed(decimals - 1))) decimals--;
  const form = new Intl.NumberFormat("en-US", { minimumFractionDigits: decimals });
  return rounded.map(value => (value ? form.format(value) + (power ? `e${power}` : "") : "0"));
}

function element(name, properties = {}, ...children) {
  const node = Object.assign(document.createElement(name), properties);
  node.append(...children);
  return node;
}

// Replace every packed array within `node` by {count, at(index)}.
async function unpackAll(node) {
  for (const [key, item] of Object.entries(node)) {
    if (item?.packed) node[key] = await unpack(item);
    else if (item && typeof item === "object") await unpackAll(item);
  }
  return node;
}

async function unpack({ packed, count, step, base }) {
  const stream = new Blob([bytesOf(packed)]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const whole = new Int32Array(count);
  for (let index = 0, sum = 0; index < count; index++) {
    let coded = 0;
    for (let at = index, shift = 0; at < planes.length; at += count, shift += 8) {
      coded |= planes[at] << shift;
    }
    whole[index] = sum += (coded >>> 1) ^ -(coded & 1);
  }
  return { count, at: index => (whole[index] ? (whole[index] + base) * step : NaN) };
}

// Round values between `low` and `high`, about `count` of them.
function ticks(low, high, count) {
  const spacing = (high - low) / Math.max(count, 1), power = 10 ** Math.floor(Math.log10(spacing));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= 0.8 * spacing), found = [];
  for (let n = Math.ceil(low / step); n * step <= high && found.length < 50; n++) found.push(n * step);
  return found;
}

class Explorer {
  constructor(data) {
    this.data = data;
    [this.rows, this.columns] = data.shape;
    this.size = this.rows * this.columns;
    this.flags = Int32Array.from({ length: this.size }, (_, cell) => data.cells.flags.at(cell));
    this.palettes = Object.fromEntries(
      Object.entries(data.palettes).map(([name, text]) => [name, new Uint32Array(bytesOf(text).buffer)]),
    );
    this.series = data.sets.flatMap(set => set.components.map((name, component) => ({
      set, component, name: set.components.length > 1 ? `${set.name}, ${name}` : set.name,
    })));
    this.build();
    this.listen();
  }

  // ---- The controls

  build() {
    const { data } = this, redraw = () => this.refresh();
    const choice = (id, ariaLabel, options) => element(
      "select", { id, ariaLabel, onchange: redraw },
      ...options.map(([value, text]) => element("option", { value }, text)),
    );
    const box = id => element("input", { id, type: "checkbox", onchange: redraw });
    const button = (id, text, ariaLabel, onclick) => element("button", { id, ariaLabel, onclick }, text);
    this.layer = choice("layer", "Layer", Object.entries(LAYERS).filter(([name]) => data.scales[name]));
    this.chosen = choice("set", "Residuals of", this.series.map(({ name }, index) => [index, name]));
    this.stations = box("stations");
    this.residuals = box("residuals");
    const last = (data.days?.length ?? 1) - 1;
    this.slider = element("input", { id: "date", type: "range", ariaLabel: "Date", max: last, value: last });
    this.slider.oninput = redraw;
    this.when = element("output", { id: "when" });
    this.canvas = element("canvas", { id: "view", tabIndex: 0, role: "img", ariaLabel: data.quantity });
    this.bars = element("div", { className: "bars" });
    this.readout = element("p", { id: "readout" });
    this.root = element(
      "div", { id: "explorer" },
      element(
        "div", { className: "controls" },
        this.layer,
        element("label", {}, this.stations, " stations"),
        element("label", {}, this.residuals, " residuals"),
        this.chosen,
        element(
          "span", { className: "zoom" },
          button("zoom-in", "+", "Zoom in", () => this.zoom(2)),
          button("zoom-out", "−", "Zoom out", () => this.zoom(0.5)),
          button("reset", "all", "Show everything", () => this.zoom(0)),
        ),
      ),
      this.canvas,
      this.bars,
      data.days ? element("div", { className: "controls" }, this.slider, this.when) : "",
      this.readout,
      data.note ? element("p", { className: "note" }, data.note) : "",
    );
  }

  listen() {
    const { canvas } = this, held = new Map();
    const place = event => [event.offsetX, event.offsetY];
    const apart = () => {
      const [a, b] = held.values();
      return Math.hypot(a[0] - b[0], a[1] - b[1]);
    };
    canvas.onpointerdown = event => {
      canvas.setPointerCapture(event.pointerId);
      held.set(event.pointerId, place(event));
      this.read(place(event));
    };
    canvas.onpointerup = canvas.onpointercancel = event => held.delete(event.pointerId);
    canvas.onpointermove = event => {
      const from = held.get(event.pointerId), to = place(event);
      if (!from) return this.read(to);
      const before = held.size === 2 && apart();
      held.set(event.pointerId, to);
      if (before) this.zoom(apart() / before, to);
      else this.pan(to[0] - from[0], to[1] - from[1]);
    };
    canvas.ondblclick = event => this.zoom(2, place(event));
    canvas.addEventListener("wheel", event => {
      if (event.deltaY >= 0 && this.magnified === 1) return; // nothing to zoom out of: the page scrolls
      event.preventDefault();
      this.zoom(2 ** clamp(-event.deltaY / (event.deltaMode ? 8 : 250), -1, 1), place(event));
    }, { passive: false });
    canvas.onkeydown = event => {
      const move = { ArrowLeft: [40, 0], ArrowRight: [-40, 0], ArrowUp: [0, 40], ArrowDown: [0, -40] };
      const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
      if (event.ctrlKey || event.metaKey || !(factor || move[event.key])) return;
      event.preventDefault();
      if (factor) this.zoom(factor);
      else this.pan(...move[event.key]);
    };
    new ResizeObserver(() => {
      if (canvas.clientWidth && canvas.clientWidth !== this.width) requestAnimationFrame(() => this.refresh());
    }).observe(canvas);
  }

  // The scale of a layer or of the residuals, as a strip of colour with its ends and its name.
  bar([palette, low, high], label, unit) {
    const strip = element("canvas", { width: 256, height: 1 });
    const pixels = new Uint8ClampedArray(this.palettes[palette].buffer);
    strip.getContext("2d").putImageData(new ImageData(pixels, 256), 0, 0);
    const [least, most] = numbers([low, high]), texts = [least, unit ? `${label} (${unit})` : label, most];
    return element("div", { className: "bar" }, strip, element("div", {}, ...texts.map(t => element("span", {}, t))));
  }

  // ---- What is shown

  // Take in the state of the controls, and draw.
  refresh() {
    const { data } = this, layer = this.layer.value;
    this.date = +this.slider.value;
    this.residual = this.residuals.checked ? this.series[this.chosen.value] : null;
    this.chosen.hidden = !this.residual || this.series.length < 2;
    this.shown = data.sets
      .filter(set => this.stations.checked || set.gauge || set === this.residual?.set)
      .map(set => ({ set, points: this.pointsOf(set) }));
    if (data.days) {
      const volume = data.volumes[this.date];
      this.when.value = dayText(data.days[this.date]) + (volume ? `: ${volume}` : "");
    }
    this.bars.replaceChildren(
      data.map ? this.bar(data.scales[layer], layer === "model" ? data.quantity : LAYERS[layer], data.unit) : "",
      this.residual ? this.bar(this.residual.set.scale, "observed − predicted", this.residual.set.unit) : "",
    );
    this.measure();
    this.draw();
  }

  // A set's points on its latest date by the slider's. Each gauge has a latest date of its own.
  pointsOf(set) {
    const all = Array.from({ length: set.x.count }, (_, point) => point);
    if (!set.day || !this.data.days) return all;
    const past = all.filter(point => set.day.at(point) <= this.data.days[this.date]);
    if (set.gauge) {
      past.sort((a, b) => set.day.at(a) - set.day.at(b));
      return [...new Map(past.map(point => [`${set.x.at(point)} ${set.y.at(point)}`, point])).values()];
    }
    const latest = past.reduce((day, point) => Math.max(day, set.day.at(point)), -Infinity);
    return past.filter(point => set.day.at(point) === latest);
  }

  value(layer, cell) {
    if (layer === "width") return this.value("high", cell) - this.value("low", cell);
    const values = this.data.cells[layer];
    return values.at(values.count > this.size ? this.date * this.size + cell : cell);
  }

  colour([palette, low, high], value) {
    return this.palettes[palette][clamp(Math.floor(256 * (value - low) / (high - low)), 0, 255)];
  }

  // ---- From metres to pixels

  // Size the canvas, and find the view that holds the grid and the stations that are shown.
  measure() {
    const { data, canvas } = this;
    let [west, east, south = 0, north = 0] = data.extent;
    this.width = canvas.clientWidth;
    const across = this.width - MARGIN.left - MARGIN.right;
    const wanted = data.map ? across * (north - south) / (east - west) : 0.5 * across;
    const down = Math.round(clamp(wanted, 230, Math.max(230, innerHeight - 310)));
    this.box = { x: MARGIN.left, y: MARGIN.top, width: across, height: down };
    this.ratio = Math.min(devicePixelRatio, 2);
    canvas.style.height = `${down + MARGIN.top + MARGIN.bottom}px`;
    canvas.width = Math.round(this.width * this.ratio);
    canvas.height = Math.round(canvas.clientHeight * this.ratio);

    for (const { set } of this.shown) {
      for (let point = 0; point < set.x.count; point++) {
        [west, east] = [Math.min(west, set.x.at(point)), Math.max(east, set.x.at(point))];
        [south, north] = [Math.min(south, set.y.at(point)), Math.max(north, set.y.at(point))];
      }
    }
    const metres = 1.03 * Math.max((east - west) / across, data.map ? (north - south) / down : 0);
    this.home = { x: (west + east) / 2, y: (south + north) / 2, metres };
    if (!(this.magnified > 1)) [this.magnified, this.centre] = [1, { ...this.home }];
  }

  get metres() { return this.home.metres / this.magnified; } // in a pixel
  toX(x) { return this.box.x + this.box.width / 2 + (x - this.centre.x) / this.metres; }
  toY(y) { return this.box.y + this.box.height / 2 - (y - this.centre.y) / this.metres; }
  fromX(pixel) { return this.centre.x + (pixel - this.box.x - this.box.width / 2) * this.metres; }
  fromY(pixel) { return this.centre.y - (pixel - this.box.y - this.box.height / 2) * this.metres; }

  // Magnify about a pixel, whose place on the map stays under it. A factor of 0 shows everything.
  zoom(factor, [across, down] = [this.toX(this.centre.x), this.toY(this.centre.y)]) {
    const [x, y] = [this.fromX(across), this.fromY(down)];
    this.magnified = clamp(this.magnified * factor, 1, 4096);
    this.pan(across - this.toX(x), down - this.toY(y));
  }

  pan(right, down) {
    const { centre, home, box } = this, spare = (home.metres - this.metres) / 2;
    centre.x = clamp(centre.x - right * this.metres, home.x - spare * box.width, home.x + spare * box.width);
    centre.y = clamp(centre.y + down * this.metres, home.y - spare * box.height, home.y + spare * box.height);
    this.pending ||= requestAnimationFrame(() => this.draw());
  }

  // The block of cells along x (axis 1) or y (axis 0) that holds a place on a regular grid, or −1.
  block(axis, place) {
    const [low, high] = this.data.extent.slice(axis ? 0 : 2), share = (place - low) / (high - low);
    return share >= 0 && share < 1 ? Math.floor(share * this.data.full[axis] / this.data.stride) : -1;
  }

  // ---- Drawing

  draw() {
    const pen = this.canvas.getContext("2d"), { box } = this;
    this.pending = 0;
    this.canvas.classList.toggle("zoomed", this.magnified > 1);
    pen.setTransform(this.ratio, 0, 0, this.ratio, 0, 0);
    pen.clearRect(0, 0, this.width, this.canvas.clientHeight);
    pen.font = "12px system-ui, sans-serif";
    pen.save();
    pen.beginPath();
    pen.rect(box.x, box.y, box.width, box.height);
    pen.clip();
    if (this.data.map) this.drawMap(pen);
    else this.drawProfile(pen);
    this.drawPoints(pen);
    this.drawLabels(pen);
    pen.restore();
    this.drawAxes(pen);
    this.read(this.pointer);
  }

  // The cell under each pixel of the map, or −1, as {cells, width, height}.
  locate() {
    const { box, ratio } = this, { cornerX, cornerY } = this.data.cells;
    const width = Math.round(box.width * ratio), height = Math.round(box.height * ratio);
    const cells = new Int32Array(width * height).fill(-1);
    if (!cornerX) {
      const along = Int32Array.from({ length: width }, (_, x) => this.block(1, this.fromX(box.x + (x + 0.5) / ratio)));
      for (let y = 0; y < height; y++) {
        const row = this.block(0, this.fromY(box.y + (y + 0.5) / ratio));
        for (let x = 0; row >= 0 && x < width; x++) {
          if (along[x] >= 0) cells[y * width + x] = row * this.columns + along[x];
        }
      }
      return { cells, width, height };
    }
    const xs = new Float64Array(4), ys = new Float64Array(4);
    for (let cell = 0; cell < this.size; cell++) {
      if (!this.flags[cell]) continue;
      for (let n = 0; n < 4; n++) {
        xs[n] = (this.toX(cornerX.at(n * this.size + cell)) - box.x) * ratio - 0.5;
        ys[n] = (this.toY(cornerY.at(n * this.size + cell)) - box.y) * ratio - 0.5;
      }
      const top = Math.max(Math.ceil(Math.min(ys[0], ys[1], ys[2], ys[3])), 0);
      const bottom = Math.min(Math.max(ys[0], ys[1], ys[2], ys[3]), height);
      for (let y = top; y < bottom; y++) {
        let left = width, right = 0;
        for (let n = 0, m = 3; n < 4; m = n++) {
          if ((ys[n] <= y) === (ys[m] <= y)) continue;
          const x = clamp(Math.ceil(xs[n] + (xs[m] - xs[n]) * (y - ys[n]) / (ys[m] - ys[n])), 0, width);
          left = Math.min(left, x);
          right = Math.max(right, x);
        }
        cells.fill(cell, y * width + left, y * width + right);
      }
    }
    return { cells, width, height };
  }

  drawMap(pen) {
    const { data, flags, ratio } = this, layer = this.layer.value, scale = data.scales[layer];
    const { cells, width, height } = (this.located = this.locate());
    const image = new ImageData(width, height), pixels = new Uint32Array(image.data.buffer);
    const gap = Math.round(8 * ratio), thick = Math.ceil(ratio);
    const regions = at => (cells[at] >= 0 ? flags[cells[at]] >> 2 : 0);
    for (let at = 0, last = -1, colour = OUTSIDE; at < cells.length; at++) {
      const cell = cells[at], x = at % width, y = (at - x) / width;
      if (cell !== last) {
        const value = cell < 0 ? NaN : this.value(layer, cell);
        colour = Number.isNaN(value) ? OUTSIDE : this.colour(scale, value);
        last = cell;
      }
      pixels[at] = colour;
      if (flags[cell] & UNSEEN) {
        const hatched = (x + y) % gap === 0 || (x - y) % gap === 0;
        pixels[at] = hatched ? HATCH : ((colour >>> 1) & 0x7f7f7f) | 0xff808080; // half-way to white
      }
      if (data.bordered && x >= thick && y >= thick) {
        const own = regions(at);
        if (own !== regions(at - thick) || own !== regions(at - thick * width)) pixels[at] = BORDER;
      }
    }
    pen.putImageData(image, Math.round(this.box.x * ratio), Math.round(this.box.y * ratio));
    for (const [[xs, ys], dashes] of [[data.outline, []], [data.faults, [6, 4]]]) {
      if (!xs) continue;
      const path = new Path2D();
      for (let n = 0; n < xs.count; n++) {
        path[Number.isNaN(xs.at(n - 1)) ? "moveTo" : "lineTo"](this.toX(xs.at(n)), this.toY(ys.at(n)));
      }
      this.stroke(pen, path, "#ffffffb0", 3.5);
      this.stroke(pen, path, "black", 1.3, dashes);
    }
  }

  drawProfile(pen) {
    const { data, box } = this, layer = this.layer.value, [west, east] = data.extent;
    const banded = data.scales.low && layer === "model";
    const scales = [data.scales[layer], ...(banded ? [data.scales.low] : [])];
    const low = Math.min(...scales.map(scale => scale[1])), high = Math.max(...scales.map(scale => scale[2]));
    const room = box.height * (this.residual ? 0.68 : 1), pad = 0.1 * (high - low);
    this.vertical = { low, high, toY: value => box.y + room * (high + pad - value) / (high - low + 2 * pad) };
    const edge = cell => this.toX(west + (east - west) * Math.min(cell * data.stride / data.full[1], 1));
    const steps = name => {
      const path = new Path2D();
      for (let cell = 0; cell < this.size; cell++) {
        const y = this.vertical.toY(this.value(name, cell));
        path[this.flags[cell - 1] ? "lineTo" : "moveTo"](edge(cell), y);
        path.lineTo(edge(cell + 1), y);
      }
      return path;
    };
    const band = new Path2D(), unseen = new Path2D(), lines = new Path2D(), hatch = new Path2D();
    for (let cell = 0; cell < this.size; cell++) {
      const left = edge(cell), width = edge(cell + 1) - left;
      if (this.flags[cell] & UNSEEN) unseen.rect(left, box.y, width, room);
      if (!banded) continue;
      const top = this.vertical.toY(this.value("high", cell));
      band.rect(left, top, width, this.vertical.toY(this.value("low", cell)) - top);
    }
    for (let x = box.x - room; x < box.x + box.width; x += 10) {
      for (const [from, to] of [[box.y, box.y + room], [box.y + room, box.y]]) {
        hatch.moveTo(x, from);
        hatch.lineTo(x + room, to);
      }
    }
    pen.save();
    pen.clip(unseen);
    this.stroke(pen, hatch, "#c4c4c4", 1);
    pen.restore();
    pen.fillStyle = `${BLUE}38`;
    pen.fill(band);
    for (let n = 0; n < (data.faults[0]?.count ?? 0); n++) {
      lines.moveTo(this.toX(data.faults[0].at(n)), box.y);
      lines.lineTo(this.toX(data.faults[0].at(n)), box.y + room);
    }
    if (this.residual) {
      lines.moveTo(box.x, this.residualY(0));
      lines.lineTo(box.x + box.width, this.residualY(0));
    }
    this.stroke(pen, lines, "#666", 1, [6, 3]);
    if (layer === "model" && data.cells.truth) this.stroke(pen, steps("truth"), "black", 1);
    this.stroke(pen, steps(layer), layer === "prior" ? ORANGE : BLUE, 2);
  }

  // On a profile, residuals have a strip of their own below the model.
  residualY(value) {
    return this.box.y + this.box.height * (0.84 - 0.14 * clamp(value / this.residual.set.scale[2], -1, 1));
  }

  drawPoints(pen) {
    const { box, data } = this;
    this.drawn = [];
    for (const { set, points } of this.shown) {
      const coloured = set === this.residual?.set, offset = coloured ? this.residual.component * set.x.count : 0;
      const room = Math.sqrt(box.width * box.height / points.length) * this.magnified;
      const radius = set.gauge ? 6 : clamp(room / (coloured ? 3 : 8), coloured ? 1.5 : 0.7, coloured ? 6 : 3.5);
      for (const point of points) {
        const residual = set.residual.at(offset + point), x = this.toX(set.x.at(point));
        let y = box.y + 8;
        if (data.map) y = this.toY(set.y.at(point));
        else if (coloured) y = this.residualY(residual);
        else if (set.gauge && this.layer.value === "model") y = this.vertical.toY(set.observed.at(point));
        if (!this.holds(x, y) || (coloured && Number.isNaN(residual))) continue;
        this.drawn.push({ set, point, x, y });
        const bgr = coloured ? this.colour(set.scale, residual) : 0xffffff;
        pen.fillStyle = `rgb(${bgr & 255} ${(bgr >> 8) & 255} ${(bgr >> 16) & 255})`;
        pen.beginPath();
        if (set.gauge) for (const [a, b] of [[-1, -0.8], [1, -0.8], [0, 1]]) pen.lineTo(x + a * radius, y + b * radius);
        else pen.arc(x, y, radius, 0, 7);
        pen.closePath();
        pen.fill();
        if (coloured && set.weight?.at(offset + point) < 1000) {
          pen.moveTo(x + radius + 3, y);
          pen.arc(x, y, radius + 3, 0, 7);
        } else if (coloured && radius < 3) continue;
        pen.strokeStyle = "#222";
        pen.lineWidth = Math.min(radius / 3, 1);
        pen.stroke();
      }
    }
  }

  drawLabels(pen) {
    pen.textAlign = "center";
    pen.textBaseline = "middle";
    for (const [name, east, north] of this.data.labels) {
      const x = this.toX(east), y = this.data.map ? this.toY(north) : this.box.y + 24;
      const text = name.length > 20 ? `${name.slice(0, 19)}…` : name, width = pen.measureText(text).width + 6;
      pen.fillStyle = "#ffffffd8";
      pen.fillRect(x - width / 2, y - 8, width, 16);
      pen.fillStyle = "black";
      pen.fillText(text, x, y + 1);
    }
  }

  drawAxes(pen) {
    const { box, data } = this, bottom = box.y + box.height, marks = new Path2D();
    const [metres, unit] = box.width * this.home.metres >= 5000 ? [1000, "km"] : [1, "m"];
    const coordinate = place => +(place / metres).toPrecision(10);
    pen.fillStyle = "#333";
    pen.textBaseline = "middle";
    pen.textAlign = "center";
    for (const x of ticks(this.fromX(box.x), this.fromX(box.x + box.width - 12), box.width / 90)) {
      marks.rect(this.toX(x), bottom, 0, 4);
      pen.fillText(coordinate(x), this.toX(x), bottom + 13);
    }
    pen.fillText(`${data.axis} (${unit})`, box.x + box.width / 2, bottom + 28);
    const steps = data.map ? [] : ticks(this.vertical.low, this.vertical.high, 4);
    const levels = data.map
      ? ticks(this.fromY(bottom), this.fromY(box.y), box.height / 70).map(y => [this.toY(y), coordinate(y)])
      : numbers(steps, 6).map((text, index) => [this.vertical.toY(steps[index]), text]);
    pen.textAlign = "right";
    for (const [y, text] of levels) {
      marks.rect(box.x - 4, y, 4, 0);
      pen.fillText(text, box.x - 6, y, MARGIN.left - 20);
    }
    marks.rect(box.x, box.y, box.width, box.height);
    this.stroke(pen, marks, "#333", 1);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.textAlign = "center";
    const label = data.map ? `y (${unit})` : data.quantity + (data.unit ? ` (${data.unit})` : "");
    pen.fillText(label, -box.y - box.height / 2, 7);
    pen.restore();
  }

  stroke(pen, path, colour, width, dashes = []) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.setLineDash(dashes);
    pen.stroke(path);
    pen.setLineDash([]);
  }

  // ---- Values under the pointer

  holds(x, y) {
    const { box } = this;
    return x >= box.x && x < box.x + box.width && y >= box.y && y < box.y + box.height;
  }

  read(pointer) {
    this.pointer = pointer;
    const lines = pointer && this.holds(...pointer) ? [this.cellText(...pointer), this.pointText(...pointer)] : [];
    this.readout.textContent = lines.filter(Boolean).join("\n") ||
      "Point or tap for values. Scroll or double-click to zoom, and drag to move.";
  }

  cellText(across, down) {
    const { data, box, ratio } = this, digits = clamp(Math.ceil(-Math.log10(this.metres)), 0, 6);
    let cell = this.block(1, this.fromX(across));
    let place = `${data.axis} = ${this.fromX(across).toFixed(digits)} m`;
    if (data.map) {
      const { cells, width } = this.located;
      cell = cells[Math.floor((down - box.y) * ratio) * width + Math.floor((across - box.x) * ratio)];
      place += `, y = ${this.fromY(down).toFixed(digits)} m`;
    }
    if (!this.flags[cell]) return `${place}: outside the reservoir`;
    if (data.cells.cornerX) {
      const [j, i] = [Math.floor(cell / this.columns), cell % this.columns].map((block, axis) => {
        const first = block * data.stride;
        return Math.floor((first + Math.min(first + data.stride, data.full[axis]) - 1) / 2) + 1;
      });
      place += ` (i = ${i}, j = ${j})`;
    }
    const layers = ["model", "low", "high", "prior", "truth"], unit = data.unit && ` ${data.unit}`;
    const [model, low, high, prior, truth] = numbers(layers.map(name => data.cells[name] ? this.value(name, cell) : 0), 4);
    const facts = [`${data.quantity} ${model}${unit}`];
    if (data.cells.low) facts.push(`${data.range}: ${low} to ${high}`);
    if (data.cells.prior) facts.push(`model − prior ${prior}`);
    if (data.cells.truth) facts.push(`true ${truth}`);
    const regions = data.regions.filter((_, index) => this.flags[cell] & (4 << index));
    if (regions.length) facts.push(`in ${regions.join(" and ")}`);
    if (this.flags[cell] & UNSEEN) facts.push("seen by no station");
    return `${place}: ${facts.join("; ")}`;
  }

  pointText(across, down) {
    let nearest = null, least = REACH;
    for (const item of this.drawn) {
      const distance = Math.hypot(item.x - across, item.y - down);
      if (distance <= least) [nearest, least] = [item, distance];
    }
    if (!nearest) return "";
    const { set, point } = nearest;
    const parts = set.components.flatMap((name, component) => {
      const at = component * set.x.count + point, weight = set.weight?.at(at);
      if (Number.isNaN(set.observed.at(at))) return [];
      const [observed, residual] = numbers([set.observed.at(at), set.residual.at(at)], 4);
      const marked = weight < 1000 ? `, down-weighted to ${weight ? weight / 1000 : "under 0.001"}` : "";
      return `${name} ${observed} ${set.unit}, residual ${residual}${marked}`;
    });
    return `${set.name}${set.day ? ` on ${dayText(set.day.at(point))}` : ""}: ${parts.join("; ")}`;
  }
}

// The still picture stays for print, and for a browser that cannot unpack the data.
unpackAll(JSON.parse(document.getElementById("data").textContent)).then(data => {
  const still = document.getElementById("still"), explorer = new Explorer(data);
  still.before(explorer.root);
  explorer.refresh();
  document.body.classList.add("explorable");
});
