// Pans and zooms the map by mouse, touch and keyboard.
import { $, set } from "./dom.js";

const closest = 90; // pixels to a unit of the layout, in which nodes are at least one apart

export class Viewport {
  geographic = false; // routers at their true places can be much closer than one unit
  #scale = 1;
  #fitScale = 1;
  #centre = { x: 0, y: 0 };
  #nodes = [];
  #following = true; // until the user moves it, the view keeps the whole mesh in sight
  #pointers = new Map();
  #travelled = 0;
  #frame = 0;
  #markedScale = 0; // the scale for which the markers were sized
  #resting = 0;

  constructor({ onMove, onPick }) {
    const map = $("map");
    this.onMove = onMove;
    this.width = this.height = 1;
    new ResizeObserver(() => this.frame(this.#nodes)).observe(map.parentElement);
    map.addEventListener("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
      this.#zoom(Math.exp(-pixels / (event.ctrlKey ? 100 : 450)), this.#locate(event));
    }, { passive: false });
    map.onpointerdown = (event) => {
      if (event.button !== 0) return;
      map.setPointerCapture(event.pointerId);
      if (this.#pointers.size === 0) this.#travelled = 0;
      this.#pointers.set(event.pointerId, this.#locate(event));
    };
    map.onpointermove = (event) => this.#drag(event);
    map.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    map.onpointerup = (event) => {
      if (this.#pointers.delete(event.pointerId) && this.#travelled < 5) onPick(this.#locate(event));
    };
    map.onkeydown = (event) => {
      if (!event.ctrlKey && !event.metaKey && !event.altKey && this.#press(event.key)) event.preventDefault();
    };
    $("zoom").onclick = (event) => this.#press(event.target.value);
  }

  get scale() {
    return this.#scale;
  }

  toScreen({ x, y }) {
    return { x: (x - this.#centre.x) * this.#scale + this.width / 2, y: (y - this.#centre.y) * this.#scale + this.height / 2 };
  }

  // frame tells the view what there is to see.
  frame(nodes) {
    this.#nodes = nodes;
    ({ width: this.width, height: this.height } = $("map").getBoundingClientRect());
    if (nodes.length > 0) {
      const range = (axis) => nodes.reduce(([low, high], n) => [Math.min(low, n[axis]), Math.max(high, n[axis])], [Infinity, -Infinity]);
      const [[left, right], [top, bottom]] = [range("x"), range("y")];
      this.#fitScale = Math.min(0.75 * closest, Math.max(50, this.width - 110) / (right - left), Math.max(50, this.height - 60) / (bottom - top));
      if (this.#following) [this.#scale, this.#centre] = [this.#fitScale, { x: (left + right) / 2, y: (top + bottom) / 2 }];
    }
    this.#changed();
  }

  // reveal brings a node, or a link's two, into sight, and if they allow, close enough to read their neighbours' names.
  reveal([a, b = a]) {
    const [crowded, readable] = [10, 26];
    const inSight = ({ x, y }) => x > 20 && y > 20 && x < this.width - 20 && y < this.height - 20;
    if (this.#scale >= crowded && [a, b].every((n) => inSight(this.toScreen(n)))) return;
    const fitting = 0.6 * Math.min(this.width / Math.abs(a.x - b.x), this.height / Math.abs(a.y - b.y));
    this.#scale = Math.min(fitting, Math.max(this.#scale, readable));
    [this.#following, this.#centre] = [false, { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 }];
    this.#changed();
  }

  #locate(event) {
    const box = $("map").getBoundingClientRect();
    return { x: event.clientX - box.left, y: event.clientY - box.top };
  }

  #drag(event) {
    const from = this.#pointers.get(event.pointerId);
    if (!from) return;
    const to = this.#locate(event);
    this.#pointers.set(event.pointerId, to);
    this.#travelled += distance(from, to);
    const other = [...this.#pointers.values()].find((p) => p !== to);
    if (other) this.#zoom(distance(to, other) / (distance(from, other) || 1), other);
    else if (this.#travelled >= 5) this.#pan(to.x - from.x, to.y - from.y);
  }

  #press(key) {
    const middle = { x: this.width / 2, y: this.height / 2 };
    const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[key];
    if (step) this.#pan(...step);
    else if (key === "+" || key === "=") this.#zoom(1.5, middle);
    else if (key === "-") this.#zoom(1 / 1.5, middle);
    else if (key !== "0") return false;
    else {
      this.#following = true;
      this.frame(this.#nodes);
    }
    return true;
  }

  #pan(dx, dy) {
    this.#centre = { x: this.#centre.x - dx / this.#scale, y: this.#centre.y - dy / this.#scale };
    this.#following = false;
    this.#changed();
  }

  // zoom keeps the given point of the screen still.
  #zoom(factor, { x, y }) {
    const before = this.#scale;
    this.#scale = Math.min(this.geographic ? 30 * closest : closest, Math.max(this.#fitScale / 2, before * factor));
    const slip = 1 - this.#scale / before;
    this.#pan((x - this.width / 2) * slip, (y - this.height / 2) * slip);
  }

  #changed() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      const origin = this.toScreen({ x: 0, y: 0 });
      set($("world"), { transform: `translate(${origin.x} ${origin.y}) scale(${this.#scale})` });
      // Resizing the markers restyles every one, so a zoom under way stretches them until they are far out.
      clearTimeout(this.#resting);
      if (Math.abs(Math.log(this.#scale / this.#markedScale)) > Math.log(3)) this.#sizeMarkers();
      else if (this.#scale !== this.#markedScale) this.#resting = setTimeout(() => this.#sizeMarkers(), 150);
      this.onMove();
    });
  }

  get radius() {
    return Math.min(7, 0.9 + 0.33 * this.#scale);
  }

  #sizeMarkers() {
    this.#markedScale = this.#scale;
    set($("world"), { "--r": this.radius / this.#scale, "--big": Math.max(this.radius, 4) / this.#scale, "--pixel": 1 / this.#scale });
  }
}

const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
