"use strict";
// The search box. index.py describes the index. Labels reach the page as text nodes only.

const byId = (id) => document.getElementById(id);
const layout = JSON.parse(byId("layout").textContent);
const box = byId("search");
const cards = [...document.querySelectorAll(".card")];
const NAMED_PER_CARD = 4;

const plural = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
const amount = (x) => x.toLocaleString("en", { maximumSignificantDigits: 3 });
const fold = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase().trim();

async function unpack() {
  const packed = Uint8Array.from(atob(byId("index").textContent), (c) => c.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const raw = await new Response(stream).arrayBuffer();
  const size = layout.sizes.reduce((a, b) => a + b);
  let at = 0;
  const next = (Type, n) => new Type(raw.slice(at, (at += n * Type.BYTES_PER_ELEMENT)));
  const counts = next(Float32Array, size);
  const lengths = next(Uint8Array, size);
  const numbers = next(Uint16Array, layout.entries);
  const percents = next(Uint8Array, layout.entries);
  const names = new TextDecoder("utf-8", { ignoreBOM: true }).decode(raw.slice(at)).split("\n");
  const labels = [];
  let first = 0;
  layout.sizes.forEach((rows, mode) => {
    for (let row = 0; row < rows; row++) {
      const n = labels.length;
      const [name, count, end] = [names[n], counts[n], first + lengths[n]];
      labels.push({ mode, name, key: fold(name), count, first, end });
      first = end;
    }
  });
  return { labels, numbers, percents };
}
const index = unpack();

// A whole label wins over parts of labels. "mode: text" looks in one mode only.
function find(labels, query) {
  const whole = (some, key) => some.filter((label) => label.key === key);
  let key = fold(query);
  if (!whole(labels, key).length) {
    const mode = layout.modes.findIndex((name) => key.startsWith(`${fold(name)}:`));
    if (mode >= 0) {
      key = key.slice(fold(layout.modes[mode]).length + 1).trim();
      labels = labels.filter((label) => label.mode === mode);
    }
  }
  const exact = whole(labels, key);
  return exact.length ? exact : labels.filter((label) => label.key.includes(key));
}

function holders(matches, { numbers, percents }) {
  const held = new Map();
  for (const label of matches) {
    for (let k = label.first; k < label.end; k++) {
      if (!held.has(numbers[k])) held.set(numbers[k], { count: 0, hits: [] });
      const holder = held.get(numbers[k]);
      const count = (label.count * percents[k]) / 100;
      holder.count += count;
      holder.hits.push({ label, count, percent: percents[k] });
    }
  }
  return held;
}

function describe(line, hits) {
  hits.sort((a, b) => b.count - a.count);
  hits.slice(0, NAMED_PER_CARD).forEach(({ label, percent }, n) => {
    const mark = document.createElement("mark");
    mark.textContent = label.name;
    line.append(n ? ", " : "Holds ", `${percent}% of ${layout.modes[label.mode]} `, mark);
  });
  const more = hits.length - NAMED_PER_CARD;
  if (more > 0) line.append(` and ${plural(more, "more label")}`);
}

async function search() {
  const data = await index;
  const query = box.value.trim();
  const matches = query ? find(data.labels, query) : [];
  const held = holders(matches, data);
  const names = layout.modes.map(() => new Set());
  for (const label of matches) names[label.mode].add(label.name);
  for (const card of cards) {
    const holder = held.get(Number(card.dataset.number));
    const line = card.querySelector(".hits");
    line.replaceChildren();
    if (holder) describe(line, holder.hits);
    for (const link of card.querySelectorAll("li a")) {
      link.classList.toggle("hit", names[link.closest(".panel").dataset.mode].has(link.textContent));
    }
    card.hidden = Boolean(query) && !holder && !card.querySelector(".hit");
  }
  const count = (card) => held.get(Number(card.dataset.number))?.count ?? 0;
  byId("cards").append(...[...cards].sort((a, b) => count(b) - count(a)));

  const shown = cards.filter((card) => !card.hidden).length;
  const total = amount(matches.reduce((sum, label) => sum + label.count, 0));
  const what = matches.length === 1 ? `“${matches[0].name}”` : plural(matches.length, "matching label");
  const found = `${what}: an expected count of about ${total}, in ${plural(shown, "component")}.`;
  byId("legend").hidden = Boolean(query);
  byId("found").textContent = !query ? "" : matches.length ? found : `No label matches “${query}”.`;
  byId("found").dataset.query = query;
  if (byId("components").getBoundingClientRect().top < 0) byId("components").scrollIntoView();
}

box.addEventListener("input", search);
byId("cards").addEventListener("click", ({ target }) => {
  if (!target.matches("li a")) return;
  box.value = `${layout.modes[target.closest(".panel").dataset.mode]}: ${target.textContent}`;
  search();
});
// The mixes link to cards that a search may have hidden.
byId("mixes")?.addEventListener("click", async ({ target }) => {
  const link = target.closest("a");
  if (!link || !box.value) return;
  box.value = "";
  await search();
  byId(link.hash.slice(1)).scrollIntoView();
});
// A link can hold a search: report.html#find=label
box.value ||= new URLSearchParams(location.hash.slice(1)).get("find") ?? "";
if (box.value) search();
