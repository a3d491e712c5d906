// Pan and zoom a map. The drawing is moved at once, and the daemon then draws the new frame with its own details.
const ZOOM_STEP = 1.6;
const PAN_STEP = 0.2; // As a share of the map's height.
const REDRAW_DELAY_MS = 120;
const LEAST_HEIGHT = 0.001; // In degrees of latitude, like the next.
const GREATEST_HEIGHT = 180;
const PAN_KEYS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOM_KEYS = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP };
const pointers = new Map(); // The last position of each pointer that is down on a map.
let draggedPixels = 0;
let redrawTimer = null;

// Return the frame that a map was drawn for, and the frame that the reader wants.
function framesOf(map) {
  const [west, east, south, north] = map.dataset.frame.split(" ").map(Number);
  const drawn = { lon: (west + east) / 2, lat: (south + north) / 2, height: north - south, width: east - west };
  const numbers = address.searchParams.get(map.dataset.zoom)?.split(",").map(Number);
  if (numbers?.length !== 3 || !numbers.every(Number.isFinite)) return { drawn, wanted: drawn };
  return { drawn, wanted: bounded(drawn, ...numbers) };
}

// Return a frame within the limits of `Frame.parse`, in the proportions of the drawn frame.
function bounded(drawn, lon, lat, height) {
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  height = clamp(height, LEAST_HEIGHT, GREATEST_HEIGHT);
  return { lon: clamp(lon, -720, 720), lat: clamp(lat, -90, 90), height, width: (drawn.width * height) / drawn.height };
}

function showWantedFrame(map) {
  const { drawn, wanted } = framesOf(map);
  const { width, height } = map.viewBox.baseVal;
  const scale = drawn.height / wanted.height;
  const x = width * ((1 - scale) / 2 + (drawn.lon - wanted.lon) / wanted.width);
  const y = height * ((1 - scale) / 2 - (drawn.lat - wanted.lat) / wanted.height);
  map.firstElementChild.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
  map.classList.toggle("moved", wanted !== drawn);
}

// Drag a map by some pixels, and then magnify it about a point of the screen, which is by default its centre.
function moveMap(map, right, down, factor = 1, about = null) {
  const { drawn, wanted } = framesOf(map);
  const box = map.getBoundingClientRect();
  const { height } = bounded(drawn, 0, 0, wanted.height / factor);
  const shrinkage = 1 - height / wanted.height;
  const aboutX = about ? about.clientX - (box.left + box.right) / 2 : 0;
  const aboutY = about ? about.clientY - (box.top + box.bottom) / 2 : 0;
  const lon = wanted.lon + ((aboutX * shrinkage - right) / box.width) * wanted.width;
  const lat = wanted.lat - ((aboutY * shrinkage - down) / box.height) * wanted.height;
  address.searchParams.set(map.dataset.zoom, [lon, lat, height].map((number) => +number.toFixed(6)).join(","));
  showWantedFrame(map);
  clearTimeout(redrawTimer);
  redrawTimer = setTimeout(refresh, REDRAW_DELAY_MS);
}

// Act on a key or on the button for that key, and return whether it means anything.
function obey(map, key) {
  const step = PAN_STEP * map.getBoundingClientRect().height;
  if (key in PAN_KEYS) moveMap(map, PAN_KEYS[key][0] * step, PAN_KEYS[key][1] * step);
  else if (key in ZOOM_KEYS) moveMap(map, 0, 0, ZOOM_KEYS[key]);
  else if (key === "0") {
    address.searchParams.delete(map.dataset.zoom);
    showWantedFrame(map);
    refresh();
  } else return false;
  return true;
}

// Listen on the document, because an update may replace a map.
function onMap(type, listener, options = {}) {
  const listen = (event) => {
    const map = event.target.closest?.("[data-zoom]");
    if (map) listener(map, event);
  };
  document.addEventListener(type, listen, options);
}

onMap("keydown", (map, event) => {
  if (!event.ctrlKey && !event.metaKey && !event.altKey && obey(map, event.key)) event.preventDefault();
});
onMap("dblclick", (map, event) => moveMap(map, 0, 0, ZOOM_STEP, event));
onMap("dragstart", (map, event) => event.preventDefault());
onMap("click", (map, event) => event.detail && draggedPixels > 5 && event.preventDefault());
// The wheel scrolls the page, unless the reader has clicked the map, holds Ctrl, or pinches a touchpad.
onMap("wheel", (map, event) => {
  if (!event.ctrlKey && document.activeElement !== map) return;
  event.preventDefault();
  moveMap(map, 0, 0, ZOOM_STEP ** Math.min(Math.max(-event.deltaY / (event.deltaMode ? 3 : 100), -1), 1), event);
}, { passive: false });
onMap("pointerdown", (map, event) => {
  draggedPixels = 0;
  if (event.button === 0) pointers.set(event.pointerId, event);
});
onMap("pointermove", (map, event) => {
  const last = pointers.get(event.pointerId);
  if (!last) return;
  const right = event.clientX - last.clientX;
  const down = event.clientY - last.clientY;
  // On a map that has not been moved, one finger that goes up or down scrolls the page.
  const mayScroll = event.pointerType === "touch" && pointers.size === 1 && !map.classList.contains("moved");
  if (draggedPixels <= 5 && (mayScroll ? Math.abs(right) < Math.abs(down) + 10 : Math.hypot(right, down) <= 5)) return;
  draggedPixels += Math.hypot(right, down);
  pointers.set(event.pointerId, event);
  map.setPointerCapture(event.pointerId);
  const other = [...pointers.values()].find((pointer) => pointer.pointerId !== event.pointerId);
  const gap = (pointer) => Math.hypot(pointer.clientX - other.clientX, pointer.clientY - other.clientY) || 1;
  if (other) moveMap(map, 0, 0, gap(event) / gap(last), other);
  else moveMap(map, right, down);
});
for (const type of ["pointerup", "pointercancel"]) {
  document.addEventListener(type, (event) => pointers.delete(event.pointerId));
}
document.addEventListener("click", (event) => {
  const { key } = event.target.dataset ?? {};
  if (key) obey(event.target.closest("figure").querySelector("[data-zoom]"), key);
});

function restoreMaps() {
  document.querySelectorAll("[data-zoom]").forEach(showWantedFrame);
}

afterUpdate.push(restoreMaps);
restoreMaps();
