import type { Meter } from './observing/meter.js';
import type { Rules } from './options/rules.js';

/** Whether a load's error says that the source is down. Any other error is an answer, as a 404 is. */
export function isOutage(error: unknown, rules: Rules, meter: Meter): boolean {
  try {
    return Boolean((rules.staleIfError?.when ?? isNotClientError)(error));
  } catch (failure) {
    meter.callbackFailed(failure);
    return false;
  }
}

/** Whether an error says what the source holds now: a 4xx, or an ORM's "not found". */
export function isAnswerError(error: unknown): boolean {
  const { name, code, response } = Object(error) as {
    name?: unknown;
    code?: unknown;
    response?: { status?: unknown } | null;
  };
  const names = `${String(name)} ${String((Object(error) as { constructor?: { name?: unknown } }).constructor?.name)}`;
  // P2025 is Prisma's, and a `response` is that of Axios.
  return (
    !isNotClientError(error) ||
    /NotFound|NoResult|EmptyResult/.test(names) ||
    code === 'P2025' ||
    response?.status === 404
  );
}

/** Recognises Nest's `HttpException` by its shape, since this layer does not import Nest. */
function isNotClientError(error: unknown): boolean {
  const { getStatus } = Object(error) as { getStatus?: unknown };
  const status: unknown = typeof getStatus === 'function' && getStatus.call(error);
  return !(typeof status === 'number' && status >= 400 && status < 500);
}
