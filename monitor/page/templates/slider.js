// Step through a track's life. At its right end, the slider follows the track as it grows.
document.addEventListener("input", ({ target }) => {
  if (target.id !== "at") return;
  if (target.value === target.max) address.searchParams.delete("at");
  else address.searchParams.set("at", target.dataset.times.split(" ")[target.value]);
  refresh();
});

// The reader may have moved on since the page was asked for, so the address decides where the slider stands.
afterUpdate.push(() => {
  const slider = document.getElementById("at");
  if (!slider) return;
  const index = slider.dataset.times.split(" ").indexOf(address.searchParams.get("at"));
  if (!address.searchParams.has("at")) slider.value = slider.max;
  else slider.value = index < 0 ? slider.defaultValue : index;
});
