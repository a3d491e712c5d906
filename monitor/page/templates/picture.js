// Save a curve's figure as a PNG, under its name, status, time and headline, and above its key.

// An SVG that is loaded as an image cannot see the page's style sheet, so these properties are copied into it.
const STYLES = ["fill", "fill-opacity", "fill-rule", "stroke", "stroke-width", "stroke-dasharray", "stroke-linecap",
  "stroke-linejoin", "opacity", "font-family", "font-size", "font-weight", "font-style", "text-anchor", "display",
  "dominant-baseline", "paint-order", "transform-box", "transform-origin", "scale", "background-color", "vector-effect"];
// These are in pixels of the picture.
const PICTURE_WIDTH = 1520;
const MARGIN = 24;
const KEY_ROW_HEIGHT = 36;

// Return an image of an SVG element. The drawing keeps the proportions that it has on the screen, and is magnified.
async function asImage(svg) {
  const copy = svg.cloneNode(true);
  const originals = [svg, ...svg.querySelectorAll("*")];
  const copies = [copy, ...copy.querySelectorAll("*")];
  const { width, height } = svg.viewBox.baseVal;
  const unitsPerPixel = width / svg.getBoundingClientRect().width;
  for (const [index, original] of originals.entries()) {
    const style = getComputedStyle(original);
    const copied = copies[index].style;
    for (const name of STYLES) copied.setProperty(name, style.getPropertyValue(name));
    if (style.vectorEffect === "non-scaling-stroke") {
      copied.vectorEffect = "none";
      copied.strokeWidth = parseFloat(style.strokeWidth) * Math.min(unitsPerPixel, 1.5);
    }
  }
  copy.setAttribute("width", 2 * width);
  copy.setAttribute("height", 2 * height);
  const image = new Image();
  image.src = "data:image/svg+xml," + encodeURIComponent(new XMLSerializer().serializeToString(copy));
  await image.decode();
  return image;
}

// Break a text into lines that fit a width, in the context's present font.
function wrapped(context, text, width) {
  const lines = [];
  for (const word of text.trim().split(/\s+/)) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length && context.measureText(longer).width <= width) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines;
}

async function savePicture(button) {
  const figure = button.closest("figure");
  const canvas = document.createElement("canvas");
  const context = canvas.getContext("2d");
  const steps = []; // The canvas is drawn only once its height is known.
  let y = MARGIN;

  function write(text, font, lineHeight, x = MARGIN) {
    context.font = `${font} system-ui, sans-serif`;
    for (const line of wrapped(context, text, PICTURE_WIDTH - MARGIN - x)) {
      const middle = y + lineHeight / 2;
      steps.push(() => {
        context.font = `${font} system-ui, sans-serif`;
        context.fillText(line, x, middle, PICTURE_WIDTH - MARGIN - x);
      });
      y += lineHeight;
    }
  }

  const heading = document.querySelector("h1");
  const status = [...document.querySelectorAll("#summary :is(.priority, .badge, #state, .old)")];
  write(heading.firstChild.textContent, "700 40px", 52);
  write(status.map((part) => part.textContent).join(" · "), "26px", 40);
  write(document.getElementById("headline").textContent, "600 30px", 42);
  y += MARGIN / 2;

  let x = 0;
  let rowHeight = 0;
  for (const image of await Promise.all([...figure.querySelectorAll(".drawing > svg")].map(asImage))) {
    if (x + image.width > PICTURE_WIDTH) [x, y, rowHeight] = [0, y + rowHeight, 0];
    steps.push(context.drawImage.bind(context, image, x, y));
    x += image.width;
    rowHeight = Math.max(rowHeight, image.height);
  }
  y += rowHeight + MARGIN / 2;

  context.font = "22px system-ui, sans-serif";
  x = MARGIN;
  for (const item of figure.querySelectorAll(".key li")) {
    const width = 70 + context.measureText(item.textContent).width + MARGIN;
    if (x > MARGIN && x + width > PICTURE_WIDTH) x = MARGIN;
    else if (x > MARGIN) y -= KEY_ROW_HEIGHT;
    steps.push(context.drawImage.bind(context, await asImage(item.querySelector("svg")), x, y));
    write(item.textContent, "22px", KEY_ROW_HEIGHT, x + 70);
    x += width;
  }
  write(`stormdepth. ${document.querySelector("footer").firstChild.textContent}`, "18px", 30);

  canvas.width = PICTURE_WIDTH;
  canvas.height = y + MARGIN / 2;
  const { backgroundColor, color } = getComputedStyle(figure);
  context.fillStyle = backgroundColor;
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.fillStyle = color;
  context.textBaseline = "middle";
  for (const step of steps) step();

  const link = document.createElement("a");
  link.download = `${button.dataset.name}.png`;
  link.href = canvas.toDataURL();
  link.click();
}

// The listener is on the document, because a refresh may replace the button.
document.addEventListener("click", (event) => {
  if (event.target.id === "save") savePicture(event.target);
});
