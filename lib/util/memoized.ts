const MAX_TEXTS = 1024;
const MAX_LENGTH = 512;

/** Remembers a function's recent results, since most texts, such as headers, come again and again. */
export function memoized<Result extends string | number | boolean | object>(
  compute: (text: string) => Result,
): (text: string) => Result {
  const recent = new Map<string, Result>();
  return (text) => {
    if (text.length > MAX_LENGTH) return compute(text);
    let result = recent.get(text);
    if (result === undefined) {
      if (recent.size === MAX_TEXTS) recent.clear();
      recent.set(text, (result = compute(text)));
    }
    return result;
  };
}
