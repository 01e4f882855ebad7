import { fileURLToPath } from 'node:url';

const FRAMES = 16;

/** The files of the functions on the call stack, this one first. Source maps do not change them. */
export function filesOnStack(): string[] {
  const prepare = Object.getOwnPropertyDescriptor(Error, 'prepareStackTrace');
  const { stackTraceLimit } = Error;
  try {
    Error.stackTraceLimit = FRAMES;
    Error.prepareStackTrace = (_error, calls) => calls.flatMap((call) => call.getFileName() ?? []);
    const names = new Error().stack as unknown as string[];
    return names.map((name) => (name.startsWith('file:') ? fileURLToPath(name) : name));
  } catch {
    // Node's own objects may be frozen.
    return [];
  } finally {
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    if (prepare) Reflect.defineProperty(Error, 'prepareStackTrace', prepare);
    else Reflect.deleteProperty(Error, 'prepareStackTrace');
  }
}
