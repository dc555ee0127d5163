// Lists of live tags, and finding tags among all of the site's.
import { endForce, force, override } from "./actions.js";
import { useAlarms, worstOf } from "./alarms.js";
import { h } from "./dom.js";
import { titled } from "./format.js";
import { ownLabel, whose } from "./labels.js";
import { live, use } from "./live.js";
import { badge, button, facts, firstOf, historyLink, liveValue, matcher } from "./parts.js";

/** @typedef {import("./types.js").Catalogue} Catalogue */

/** Past this, the list of all tags is too much for a phone, and a search stays within one device. */
const MOST_SEARCHED = 50000;
export const MOST_ROWS = 200;

/** @param {string} group @returns {Catalogue | undefined} */
export const useCatalogue = group => use(`tags?detail=true&device=${group}`, Infinity);

/**
 * Those that have had a value come first, and then the shorter names, which are the nearer matches.
 * @param {string} query
 * @param {Catalogue} catalogue
 */
function matchingNames(query, catalogue) {
  const matches = matcher(query),
    byName = (/** @type {string} */ name) => matches(name.replace(/_/g, " ") + name);
  const rank = (/** @type {string} */ name) =>
    (catalogue[name].quality === "unknown" ? 2000 : 0) + (byName(name) ? 0 : 1000) + name.length;
  return Object.keys(catalogue)
    .filter(name => catalogue[name].fitted && matches(`${name} ${catalogue[name].description} ${whose(name)}`))
    .map(name => ({ name, rank: rank(name) }))
    .sort((a, b) => a.rank - b.rank)
    .map(each => each.name);
}

/**
 * The page is drawn again at each change of a value, and a search reads the whole catalogue.
 * @type {{ query: string, catalogue: Catalogue, names: string[] } | undefined}
 */
let lastSearch;

/**
 * @param {string} query
 * @param {string} group searched alone if the site is very large
 */
export function search(query, group) {
  const large = (live.status?.tag_count ?? 0) > MOST_SEARCHED;
  /** @type {Catalogue | undefined} */
  const catalogue = large ? useCatalogue(group) : use("tags?detail=true", Infinity);
  if (!catalogue) return undefined;
  if (lastSearch?.query !== query || lastSearch.catalogue !== catalogue) {
    lastSearch = { query, catalogue, names: matchingNames(query, catalogue) };
  }
  return lastSearch;
}

/**
 * A force is offered for what the rules read, since that is all that it can try out.
 * @param {string} name
 */
function forceButton(name) {
  if (live.tags.get(name)?.forced) return button("End force", () => endForce(name), name);
  /** @type {import("./types.js").Rule[]} */
  const rules = use("rules", 60000) ?? [];
  const isRead = !/^settings\.|\.online$/.test(name) && rules.some(rule => name in rule.inputs);
  return isRead && button("Force", () => force(name), name);
}

/**
 * The site may have given the alarm another severity than the driver's, or a delay.
 * @param {string} name
 */
const faultBadge = name => badge(worstOf(useAlarms().filter(alarm => alarm.name === name)) ?? "plain", "fault");

/** @param {string} description @param {string} name */
const repeats = (description, name) => description === titled(name.split(".")[1]);

/**
 * @param {string[]} names
 * @param {Catalogue} catalogue
 * @param {boolean} [inFull] with the device's name
 */
export const tagRows = (names, catalogue, inFull) =>
  firstOf(names, MOST_ROWS, name => {
    const { description, writable, alarm } = catalogue[name];
    const short = inFull ? name : name.split(".")[1];
    return h(
      "div.row.tight.tag",
      { key: name },
      h(
        "div.grow",
        {},
        h("a", { href: historyLink([name]) }, ownLabel(name) ?? short),
        facts(
          ownLabel(name) && short,
          inFull && whose(name.split(".")[0]),
          !repeats(description, name) && description,
        ),
      ),
      alarm && live.tags.get(name)?.value === true && faultBadge(name),
      liveValue(name),
      writable ? button("Override", () => override(name), name) : forceButton(name),
    );
  });
