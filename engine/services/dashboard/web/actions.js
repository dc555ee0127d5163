// What an operator can change. Each asks for the token first, if the page does not have it.
import { hasToken, messageOf, request, setToken, statusOf } from "./api.js";
import { check, field, showForm, toast } from "./dialog.js";
import { h } from "./dom.js";
import { parseNumber, typedNumber, valueText } from "./format.js";
import { inFull, ownLabel } from "./labels.js";
import { connect, live, refresh } from "./live.js";
import { hint } from "./parts.js";

/** @typedef {import("./types.js").Spec} Spec */
/** @typedef {import("./types.js").Value} Value */

export const DURATIONS = {
  "5m": "5 minutes",
  "10m": "10 minutes",
  "30m": "30 minutes",
  "1h": "1 hour",
  "4h": "4 hours",
  "12h": "12 hours",
  "1d": "1 day",
  "7d": "7 days",
};

export function unlock() {
  const toRead = live.connection === "locked";
  return showForm(
    "Give the token",
    [
      hint(
        "It is the ",
        h("code", {}, "token"),
        " in the site's ",
        h("code", {}, "http"),
        " block, or else the file of that name in the state folder.",
      ),
      field(
        "Token",
        h("input", { name: "token", type: "password", required: true, autocomplete: "current-password" }),
      ),
      check("remember", "Remember it on this device"),
    ],
    "Unlock",
    async values => {
      const bearer = values.token.trim();
      const wrong = new Error(
        toRead ? "That is not the token." : "That is not the token that allows changes.",
      );
      if (/[^ -~]/.test(bearer)) throw wrong;
      await request(toRead ? "status" : "token", { bearer }).catch(error => {
        throw statusOf(error) === 401 ? wrong : error;
      });
      setToken(bearer, "remember" in values);
      connect();
      return true;
    },
  );
}

export function lock() {
  setToken(null);
  connect();
}

/** @param {() => Promise<unknown>} attempt @returns {Promise<boolean>} false if no token was given */
export async function withToken(attempt) {
  if (!hasToken() && !(await unlock())) return false;
  try {
    await attempt();
  } catch (error) {
    if (statusOf(error) !== 401) throw error;
    return (await unlock()) && withToken(attempt);
  }
  return true;
}

/** @param {string} method @param {string} route @param {object} [body] */
export const change = (method, route, body) =>
  withToken(async () => {
    toast((await request(route, { method, body })).message);
    refresh();
  });

/** @param {Promise<unknown>} attempt */
export const reported = attempt => attempt.catch(error => toast(messageOf(error), true));

/** @param {string} name @param {[string, string][]} choices @param {Value} chosen */
export const select = (name, choices, chosen) =>
  h(
    "select",
    { name },
    choices.map(([value, text]) => h("option", { value, selected: value === String(chosen) }, text)),
  );

/** @param {Spec} spec */
function rangeText({ min, max, unit }) {
  return [
    min !== null && `At least ${valueText(min, unit)}.`,
    max !== null && `At most ${valueText(max, unit)}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

/** @param {Spec} spec @param {Value} value */
function valueField(spec, value) {
  if (spec.kind === "boolean")
    return field(
      "Value",
      select(
        "value",
        [
          ["true", "on"],
          ["false", "off"],
        ],
        value,
      ),
    );
  if (spec.choices)
    return field(
      "Value",
      select(
        "value",
        spec.choices.map(text => [text, text]),
        value,
      ),
    );
  if (spec.kind === "text") return field("Value", h("input", { name: "value", value }));
  return field(
    spec.unit ? `Value in ${spec.unit}` : "Value",
    // A browser's own number field drops a comma that it does not expect, so 13,8 would be 138.
    h("input", {
      name: "value",
      required: true,
      autocomplete: "off",
      value: typeof value === "number" ? typedNumber(value) : "",
      inputmode: spec.min !== null && spec.min >= 0 ? "decimal" : "text",
    }),
    rangeText(spec),
  );
}

/** @param {Spec} spec @param {string} text @returns {Value} */
function parse(spec, text) {
  if (spec.kind === "text") return text;
  return spec.kind === "boolean" ? text === "true" : parseNumber(text);
}

/** @param {string} tag */
async function askOverride(tag) {
  /** @type {import("./types.js").TagDetail} */
  const spec = await request(`tags/${tag}`);
  /** @type {import("./types.js").Rule[]} */
  const rules = await request("rules");
  const interlocked = rules.some(rule => rule.interlock && tag in { ...rule.demands, ...rule.limits });
  return showForm(
    `Override ${inFull(tag)}`,
    [
      hint(spec.description),
      valueField(spec, spec.value),
      field(
        "For",
        select("for", Object.entries(DURATIONS), "10m"),
        "It beats every rule but the interlocks, and then ends by itself.",
      ),
      interlocked && check("bypass", "Bypass the interlocks too. Nothing protects it meanwhile."),
      spec.stored && hint("This value is kept in the device's flash memory, which wears with each write."),
    ],
    "Override",
    values =>
      change("PUT", `overrides/${tag}`, {
        value: parse(spec, values.value),
        for: values.for,
        bypass: "bypass" in values,
      }),
  );
}

/** @param {string} tag */
async function askForce(tag) {
  /** @type {import("./types.js").TagDetail} */
  const spec = await request(`tags/${tag}`);
  const durations = Object.entries(DURATIONS).filter(([length]) => length !== "7d");
  return showForm(
    `Force ${inFull(tag)}`,
    [
      hint("Rules and interlocks will act on this value, and not on the real reading."),
      valueField(spec, spec.value),
      field("For", select("for", durations, "10m"), "An alarm is active until it ends."),
    ],
    "Force",
    values => change("PUT", `forces/${tag}`, { value: parse(spec, values.value), for: values.for }),
  );
}

/** @param {string} tag */
export const force = tag => reported(askForce(tag));

/** @param {string} tag */
export const endForce = tag => reported(change("DELETE", `forces/${tag}`));

/** @param {string} tag */
export const override = tag => reported(askOverride(tag));

/** @param {string} tag */
export const endOverride = tag => reported(change("DELETE", `overrides/${tag}`));

/** @param {import("./types.js").Setting} setting */
export const changeSetting = setting =>
  showForm(
    `Change ${ownLabel(`settings.${setting.name}`) ?? setting.name.replace(/_/g, " ")}`,
    [
      hint(setting.description),
      valueField(setting, setting.value),
      hint(`The site's default is ${valueText(setting.default, setting.unit)}.`),
    ],
    "Save",
    values => change("PUT", `settings/${setting.name}`, { value: parse(setting, values.value) }),
  );
