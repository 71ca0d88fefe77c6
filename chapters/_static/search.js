// Replaces Sphinx's search by one over the passages that book_search.py writes. A passage must
// hold every word. It ranks higher for holding them as a phrase, and highest if that is its name.
const stemmer = new Stemmer(), stems = new Map([["figure", "fig"], ["figures", "fig"]]);
const FORMULA_OR_WORD = /\S*?\\\(.*?\\\)\S*|\S+/g, EXCERPT = 36, MOST_PER_PAGE = 3;

// The words of a text as pairs [spelling, stem], with no case, accents or formulas. A name such as
// HuslerReiss is two words.
function words(text) {
  const plain = text.replace(/\\\(.*?\\\)/g, " ").normalize("NFD").replace(/\p{M}/gu, "");
  const parted = plain.replace(/(\p{Ll})(\p{Lu})/gu, "$1 $2").toLowerCase();
  return (parted.match(/\p{L}+|\d+/gu) || []).map(word => {
    if (!stems.has(word)) stems.set(word, stemmer.stemWord(word));
    return [word, stems.get(word)];
  });
}

// Whether a word of the text is a form of the wanted one, or starts with it.
const matches = ([word, stem], [wanted, wantedStem]) =>
  stem === wantedStem || (wanted.length > 3 && word.startsWith(wanted));

// The places at which a phrase starts.
const places = (text, phrase) => [...text.keys()].filter(i =>
  phrase.every((wanted, j) => i + j < text.length && matches(text[i + j], wanted)));

function score([anchor, heading, body], phrase) {
  const name = words(`${heading} ${anchor}`), text = [...name, ...words(body)];
  const needed = phrase.filter(([word]) => !stopwords.includes(word));
  const counts = (needed.length ? needed : phrase).map(word => places(text, [word]).length);
  if (!Math.min(...counts)) return 0;
  const named = places(name, phrase).length > 0;
  return 100 * named + 10 * Math.log2(1 + places(text, phrase).length)
    + Math.log2(1 + Math.min(...counts));
}

// The text around the first match, or its opening if the heading matches. No formula is cut.
function excerpt(heading, body, phrase) {
  const pieces = body.match(FORMULA_OR_WORD) || [], parted = pieces.map(words);
  const pieceOf = parted.flatMap((some, i) => some.map(() => i)), text = parted.flat();
  const starts = places(text, phrase);
  const hits = starts.length ? starts.flatMap(i => phrase.map((_, j) => i + j))
    : phrase.flatMap(word => stopwords.includes(word[0]) ? [] : places(text, [word]));
  const marked = new Set(hits.map(i => pieceOf[i]));
  const centre = places(words(heading), phrase).length ? 0 : pieceOf[hits[0]] ?? 0;
  const first = Math.max(centre - EXCERPT / 3, 0), last = first + EXCERPT;
  const shown = pieces.slice(first, last).flatMap((piece, i) =>
    [marked.has(first + i) ? element("span", {className: "highlighted"}, piece) : piece, " "]);
  return element("p", {className: "context"},
    first ? "… " : "", ...shown, last < pieces.length ? "…" : "");
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

Search.query = query => {
  const phrase = words(query);
  const best = results => results.filter(r => r.score > 0).sort((a, b) => b.score - a.score);
  const results = !phrase.length ? [] : best(PAGES.flatMap(page =>
    best(page.passages.map(passage => ({page, passage, score: score(passage, phrase)})))
      .slice(0, MOST_PER_PAGE)));
  for (const {page, passage: [anchor, heading, body]} of results) {
    const title = !heading || heading.endsWith(page.title) ? [] : [" › ", heading];
    const link = element("a", {href: `${page.address}#${anchor}`}, page.title, ...title);
    Search.output.append(element("li", {}, link, excerpt(heading, body, phrase)));
  }
  document.getElementById("search-progress")?.remove();
  Search.stopPulse();
  Search.title.textContent = "Search results";
  Search.status.textContent = `Passages with all of these words: ${results.length}`;
  MathJax.startup.promise.then(() => MathJax.typesetPromise([Search.output]));
};
