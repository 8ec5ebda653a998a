// Numbers and times as people read them.

// Outside 1978 to 2242, times are seconds on a logger's own clock.
export const isDate = (seconds) => seconds >= 2 ** 28 && seconds < 2 ** 33;

const two = (number) => String(number).padStart(2, "0");

export function dayOf(seconds) {
  const date = new Date(Math.round(seconds) * 1000);
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;
}

export function clockOf(seconds) {
  const date = new Date(Math.round(seconds) * 1000);
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(":");
}

// The day is left out if it is that of `beside`.
export function time(seconds, beside = null) {
  if (seconds === null) return null;
  if (!isDate(seconds)) return `${fixed(seconds, 1)} s`;
  const sameDay = beside !== null && dayOf(beside) === dayOf(seconds);
  return sameDay ? clockOf(seconds) : `${dayOf(seconds)} ${clockOf(seconds)}`;
}

export function duration(seconds) {
  const size = Math.abs(seconds);
  if (size < 120) return `${fixed(seconds, size < 10 ? 1 : 0)} s`;
  if (size < 7200) return `${fixed(seconds / 60, size < 600 ? 1 : 0)} min`;
  return size < 172800 ? `${fixed(seconds / 3600, 1)} h` : `${fixed(seconds / 86400, 0)} days`;
}

export function fixed(value, decimals) {
  if (Math.abs(value) >= 1e15) return value.toExponential(2);
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return (value || 0).toLocaleString("en", digits);
}

export function number(value, digits = 3) {
  if (value === null) return null;
  const size = Math.abs(value);
  if (size >= 1e9 || (size > 0 && size < 1e-4)) return value.toExponential(digits - 1);
  if (size >= 10 ** digits) return fixed(value, 0);
  return (value || 0).toLocaleString("en", { maximumSignificantDigits: digits });
}

// Never 100% or 0%: the model cannot be that sure.
export function percent(probability) {
  if (probability === null) return "";
  if (probability > 0.99) return ">99%";
  return probability < 0.01 ? "<1%" : `${Math.round(100 * probability)}%`;
}

export const words = (name) => name.replaceAll("_", " ");

export function shortened(name, most) {
  const letters = [...name];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : name;
}

// The smallest of 1, 2, 5, 10, 20 and so on that is at least `least`.
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * (1 - 1e-9));
}

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
