/** A step of a path, such as `.author`, `[3]` or `["a b"]`. */
const STEP = /\.[\w$]+|\[(?:\d+|"(?:[^"\\]|\\.)*")\]/g;
const PATH = new RegExp(`\\bvalue(?:${STEP.source})+`);
/** What reads as the name of a field or as an index, and not as an id, an address or a token. */
const FIELD = /^(?:\.[a-z_$]{1,30}\d?|\[\d{1,4}\])$/i;

/**
 * Why a result cannot be stored, for a page that shows no values. It names the part at fault, and
 * leaves out what may be data: the keys of a dictionary, and the error of a codec or a serializer.
 */
export function withoutData(warning: string): string {
  return warning
    .replace(PATH, (path) => path.replace(STEP, (step) => (FIELD.test(step) ? step : '[...]')))
    .replace(/(of its own), "(.*)"(?=\. [A-Z])/s, (all, lead: string, key: string) =>
      FIELD.test(`.${key}`) ? all : lead,
    )
    .replace(/the key Symbol\(.*\)/s, 'a symbol as a key')
    .replace(/(could not be encoded) \(.*\)/s, '$1');
}
