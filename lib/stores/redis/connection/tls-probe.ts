import { connect } from 'node:net';
import { ignore } from '../../../util/awaitable.js';
import { NO_TLS } from './connection.js';
import type { Address } from './url.js';

const SLOW_HANDSHAKE_MS = 400;

/** The servers that have completed a handshake, and so need no probe. */
const speakingTls = new WeakSet<Address>();

/**
 * A Redis without TLS takes a handshake for the start of a command, and waits in silence for the
 * rest. So when a handshake is slow, this sends a bare PING, which only such a server answers.
 */
export async function detectMissingTls<T>(
  server: Address,
  session: AbortController,
  connecting: Promise<T>,
): Promise<T> {
  if (!server.secure || speakingTls.has(server)) return connecting;
  const probing = new AbortController();
  const probe = (): void => {
    const { host, port, family } = server;
    const signal = probing.signal;
    const socket = connect({ host, port, family, signal }).unref().on('error', ignore);
    socket.once('data', (reply) => {
      if (/^[+-]/.test(reply.toString('latin1'))) session.abort(new Error(NO_TLS));
    });
    socket.write('PING\r\n');
  };
  const timer = setTimeout(probe, SLOW_HANDSHAKE_MS).unref();
  try {
    const client = await connecting;
    speakingTls.add(server);
    return client;
  } finally {
    clearTimeout(timer);
    probing.abort();
  }
}
