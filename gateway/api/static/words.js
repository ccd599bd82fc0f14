// The page's language. Any but English has its catalogue loaded before the modules run.

const { words = {}, phrases = {} } = globalThis.catalogue ?? {};
const longestFirst = Object.keys(phrases).sort((a, b) => b.length - a.length);
const known = new RegExp(longestFirst.map((text) => text.replace(/[.*+?^${}()|[\]\\]/g, "\\$&")).join("|") || "$^", "g");

export const language = document.documentElement.lang;
export const locale = language === "en" ? "en-GB" : language;

/** A text in the page's language, with each `{name}` filled in. */
export const t = (text, values = {}) => (words[text] ?? text).replace(/\{(\w+)\}/g, (_, name) => values[name]);

/** The English of an event, with each phrase in it translated. */
export function retold(text = "") {
  const told = text.replace(known, (phrase) => phrases[phrase] ?? phrase);
  return language === "zh" ? told.replaceAll(": ", "：").replace(/\.$/, "。") : told;
}
