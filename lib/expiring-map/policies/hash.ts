const identities = new WeakMap<object, number>();
let lastIdentity = 0;

/** 32 well-mixed bits, equal for keys that a `Map` takes as equal. */
export function hashKey(key: unknown): number {
  if (typeof key === 'number' && (key | 0) === key) return mix(key);
  if (typeof key === 'function' || (typeof key === 'object' && key !== null)) {
    if (!identities.has(key)) identities.set(key, mix(++lastIdentity));
    return identities.get(key) ?? 0;
  }
  // FNV-1a.
  const text = String(key);
  let hash = 0x811c9dc5 | 0;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return mix(hash);
}

/** MurmurHash3's finaliser: each bit of the input flips about half the bits of the output. */
export function mix(bits: number): number {
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return bits ^ (bits >>> 16);
}
