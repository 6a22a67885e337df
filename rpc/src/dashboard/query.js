// What the user means by the text in the lookup, which may be a whole line that `vers` has printed.

/** Gives `{hex}`, `{account}`, `{round}` or `{problem}`. */
export function readQuery(text) {
  const words = text.split(/[^\w.]+/).map((word) => word.replace(/^0x|\.+$/gi, ""));
  const hex = words.find((word) => /^[0-9a-f]{64}$/i.test(word));
  if (hex) return { hex: hex.toLowerCase() };

  const long = words.find((word) => /^[0-9a-z]{20,}$/i.test(word));
  const stranger = long?.match(/[g-z]/i);
  if (stranger) return { problem: `A transfer's hash or a key has only the digits 0 to 9 and a to f, and this has “${stranger}”.` };
  if (long) return { problem: `A transfer's hash or a key has 64 hex digits, and this has ${long.length}.` };

  const account = words.find((word) => /^\d+\.\d+$/.test(word));
  if (account) return { account };
  const round = text.match(/^(?:round\s*)?(\d{1,15})$/i);
  if (round) return { round: Number(round[1]) };
  return { problem: `“${text}” is neither an account, such as 2.7, nor a transfer's hash or a key, of 64 hex digits.` };
}
