
// Save a curve's figure as a PNG, with its title and its key.

// An SVG that is loaded as an image cannot see the page's style sheet, so these properties are copied into it.
const STYLES = ["fill", "fill-opacity", "fill-rule", "stroke", "stroke-width", "stroke-dasharray", "stroke-linecap",
  "stroke-linejoin", "opacity", "font-family", "font-size", "font-weight", "text-anchor", "dominant-baseline",
  "paint-order", "transform-box", "transform-origin", "scale", "background-color"];
// These two are in pixels.
const TITLE_HEIGHT = 64;
const KEY_ROW_HEIGHT = 40;

// Return an image of an SVG element, with two pixels for each SVG unit.
async function asImage(svg) {
  const copy = svg.cloneNode(true);
  const originals = [svg, ...svg.querySelectorAll("*")];
  const copies = [copy, ...copy.querySelectorAll("*")];
  for (const [index, original] of originals.entries()) {
    const style = getComputedStyle(original);
    for (const name of STYLES) copies[index].style.setProperty(name, style.getPropertyValue(name));
  }
  for (const dimension of ["width", "height"]) copy.setAttribute(dimension, 2 * svg.viewBox.baseVal[dimension]);
  const image = new Image();
  image.src = "data:image/svg+xml," + encodeURIComponent(new XMLSerializer().serializeToString(copy));
  await image.decode();
  return image;
}

// Draw the title, the figure, and the key in two columns, and have the browser download the result.
async function savePicture(button) {
  const figure = button.closest("figure");
  const picture = await asImage(figure.querySelector("svg"));
  const keyItems = [...figure.querySelectorAll(".key li")];
  const keyTop = TITLE_HEIGHT + picture.height;
  const canvas = document.createElement("canvas");
  canvas.width = picture.width;
  canvas.height = keyTop + KEY_ROW_HEIGHT * (0.5 + Math.ceil(keyItems.length / 2));

  const context = canvas.getContext("2d");
  const { backgroundColor, color } = getComputedStyle(figure);
  context.fillStyle = backgroundColor;
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.drawImage(picture, 0, TITLE_HEIGHT);

  context.fillStyle = color;
  context.textBaseline = "middle";
  context.font = "600 30px system-ui, sans-serif";
  context.fillText(button.dataset.title, 20, TITLE_HEIGHT / 2, canvas.width - 40);

  context.font = "22px system-ui, sans-serif";
  for (const [index, item] of keyItems.entries()) {
    const x = 20 + (index % 2) * (canvas.width / 2);
    const y = keyTop + KEY_ROW_HEIGHT * (0.75 + Math.floor(index / 2));
    context.drawImage(await asImage(item.querySelector("svg")), x, y - 14);
    context.fillText(item.textContent, x + 90, y, canvas.width / 2 - 120);
  }

  const link = document.createElement("a");
  link.download = `${button.dataset.name}.png`;
  link.href = canvas.toDataURL();
  link.click();
}

// The listener is on the document, because a refresh may replace the button.
document.addEventListener("click", (event) => {
  if (event.target.id === "save") savePicture(event.target);
});
