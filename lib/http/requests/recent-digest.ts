import { digest } from '../../keys/key.js';

const MAX_TEXTS = 1024;
const MAX_LENGTH = 512;

const recent = new Map<string, string>();

/** As `digest`. Most requests repeat the headers of an earlier one, and are spared the hashing. */
export function recentDigest(text: string): string {
  if (text.length > MAX_LENGTH) return digest(text);
  let result = recent.get(text);
  if (result === undefined) {
    if (recent.size === MAX_TEXTS) recent.clear();
    recent.set(text, (result = digest(text)));
  }
  return result;
}
