// Show which alerts have been logged since the reader last marked them as seen. This browser alone remembers that.
const SEEN_KEY = `stormdepth seen ${new URL(".", address).pathname}`;
const MOST_COUNTED = 100;
let counted = { key: null, count: 0 };

const offsetsOf = (cursor) => cursor.split(".").map(Number);

function remember(cursor) {
  try {
    localStorage.setItem(SEEN_KEY, cursor);
  } catch {
    // A browser that stores nothing shows no alert as new.
  }
}

// Return the cursor up to which the alerts have been seen. On a first visit, that is the `end` of the log.
function seenUntil(end) {
  let seen = null;
  try {
    seen = localStorage.getItem(SEEN_KEY);
  } catch {
    return end;
  }
  // A cursor beyond the end is of an earlier log, and then all of this log is new.
  const isOfEarlierLog = seen && offsetsOf(seen).some((offset, partition) => offset > (offsetsOf(end)[partition] ?? 0));
  if (!seen || isOfEarlierLog) remember((seen = seen ? "0" : end));
  return seen;
}

async function countUnseen(seen, end) {
  counted = { key: `${seen} ${end}`, count: counted.count };
  try {
    const response = await fetch(`api/alerts?after=${seen}&limit=${MOST_COUNTED}`);
    counted.count = (await response.json()).alerts.length;
    showUnseen();
  } catch {
    counted.key = null; // The next update tries again.
  }
}

function showUnseen() {
  const link = document.getElementById("unseen");
  const { end } = link.dataset;
  if (!end) return;
  const seen = seenUntil(end);
  if (seen === end) counted = { key: null, count: 0 };
  else if (counted.key !== `${seen} ${end}`) countUnseen(seen, end);
  const { count } = counted;
  link.hidden = count === 0;
  link.href = `alerts?after=${seen}`;
  link.textContent = `${count}${count === MOST_COUNTED ? " or more" : ""} new since you last looked`;
  document.getElementById("mark-seen")?.toggleAttribute("hidden", count === 0);
  for (const article of document.querySelectorAll("[data-place]")) {
    const [partition, offset] = article.dataset.place.split(" ").map(Number);
    article.querySelector(".new").hidden = offset < (offsetsOf(seen)[partition] ?? 0);
  }
}

document.addEventListener("click", ({ target }) => {
  if (target.id !== "mark-seen") return;
  remember(document.getElementById("unseen").dataset.end);
  showUnseen();
});

afterUpdate.push(showUnseen);
showUnseen();
