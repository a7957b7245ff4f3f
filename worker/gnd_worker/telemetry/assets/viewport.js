// Panning and zooming. A plain wheel or swipe still scrolls the page.

// A little distortion buys room for names.
const MAX_STRETCH = 1.3;

class Viewport {
  constructor(element, redraw) {
    this.element = element;
    this.redraw = redraw;
    this.fit({ left: 0, top: 0, width: 1, height: 1 });
    const offset = (event) => {
      const { left, top, width, height } = element.getBoundingClientRect();
      return [event.clientX - left - width / 2, event.clientY - top - height / 2];
    };
    byId("zoom-in").onclick = () => this.zoomBy(2, 0, 0);
    byId("zoom-out").onclick = () => this.zoomBy(0.5, 0, 0);
    byId("zoom-fit").onclick = () => this.zoomBy(0, 0, 0);
    element.addEventListener("dblclick", (event) => this.zoomBy(2, ...offset(event)));
    element.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey && this.zoom === 1) return;
      event.preventDefault();
      this.zoomBy(Math.exp(-event.deltaY / 300), ...offset(event));
    }, { passive: false });
    element.addEventListener("pointerdown", (event) => (this.grip = event));
    element.addEventListener("pointermove", (event) => {
      if (!this.dragging(event) || !this.grip) return;
      this.panX += event.clientX - this.grip.clientX;
      this.panY += event.clientY - this.grip.clientY;
      this.grip = event;
      this.changed();
    });
  }

  fit(box) {
    Object.assign(this, { box, zoom: 1, panX: 0, panY: 0 });
    this.element.classList.remove("zoomed");
  }

  dragging(event) {
    return event.buttons === 1 && event.isPrimary && this.zoom > 1;
  }

  // Keeps the point at this offset from the centre where it is.
  zoomBy(factor, x, y) {
    const zoom = Math.min(Math.max(this.zoom * factor, 1), 512);
    const grown = zoom / this.zoom;
    this.panX = zoom > 1 ? x + (this.panX - x) * grown : 0;
    this.panY = zoom > 1 ? y + (this.panY - y) * grown : 0;
    this.zoom = zoom;
    this.element.classList.toggle("zoomed", zoom > 1);
    this.changed();
  }

  changed() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(this.redraw);
  }

  // The nodes' places in pixels.
  project(places) {
    const { width, height } = this.element.getBoundingClientRect();
    const { box } = this;
    const margin = Math.min(26, width / 24);
    const fitting = [(width - 2 * margin) / box.width, (height - 2 * margin) / box.height];
    const fitted = Number.isFinite(smallest(fitting)) ? smallest(fitting) : 1;
    const [across, down] = fitting.map((scale) => this.zoom * Math.min(scale, MAX_STRETCH * fitted));
    const x = places.x.map((at) => (at - box.left - box.width / 2) * across + width / 2 + this.panX);
    const y = places.y.map((at) => (at - box.top - box.height / 2) * down + height / 2 + this.panY);
    return { x, y, width, height, turn: places.turn * across };
  }
}
