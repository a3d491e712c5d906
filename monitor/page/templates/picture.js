
// Save a curve's figure as a PNG, with its title and its key.
const STYLES = ["fill", "fill-opacity", "fill-rule", "stroke", "stroke-width", "stroke-dasharray", "stroke-linecap",
  "stroke-linejoin", "opacity", "font-family", "font-size", "font-weight", "text-anchor", "dominant-baseline",
  "paint-order", "transform-box", "transform-origin", "scale", "background-color"];

async function asImage(svg) {
  const copy = svg.cloneNode(true);
  const copies = [copy, ...copy.querySelectorAll("*")];
  [svg, ...svg.querySelectorAll("*")].forEach((node, at) => {
    const style = getComputedStyle(node);
    for (const name of STYLES) copies[at].style.setProperty(name, style.getPropertyValue(name));
  });
  for (const side of ["width", "height"]) copy.setAttribute(side, 2 * svg.viewBox.baseVal[side]);
  const image = new Image();
  image.src = "data:image/svg+xml," + encodeURIComponent(new XMLSerializer().serializeToString(copy));
  await image.decode();
  return image;
}

async function savePicture(button) {
  const figure = button.closest("figure");
  const picture = await asImage(figure.querySelector("svg"));
  const key = [...figure.querySelectorAll(".key li")];
  const [top, row] = [64, 40];
  const canvas = Object.assign(document.createElement("canvas"), {
    width: picture.width, height: top + picture.height + row * (0.5 + Math.ceil(key.length / 2)),
  });
  const pen = canvas.getContext("2d");
  const { backgroundColor, color } = getComputedStyle(figure);
  pen.fillStyle = backgroundColor;
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.drawImage(picture, 0, top);
  Object.assign(pen, { fillStyle: color, font: "600 30px system-ui, sans-serif", textBaseline: "middle" });
  pen.fillText(button.dataset.title, 20, top / 2, canvas.width - 40);
  pen.font = "22px system-ui, sans-serif";
  for (const [at, item] of key.entries()) {
    const [x, y] = [20 + (at % 2) * (canvas.width / 2), top + picture.height + row * (0.75 + Math.floor(at / 2))];
    pen.drawImage(await asImage(item.querySelector("svg")), x, y - 14);
    pen.fillText(item.textContent, x + 90, y, canvas.width / 2 - 120);
  }
  const link = Object.assign(document.createElement("a"), { download: `${button.dataset.name}.png` });
  link.href = canvas.toDataURL();
  link.click();
}

document.addEventListener("click", ({ target }) => target.id === "save" && savePicture(target));
