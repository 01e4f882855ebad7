import { EventEmitter } from 'node:events';
import type { ConnectionListener, Exchange } from '../../../follow/driver.js';
import { ignore } from '../../../util/awaitable.js';
import { Clients } from './clients.js';
import { isNeon } from './find-pg.js';
import type { PgClient, PgModule } from './pg.js';

/*
 * We rely on a dozen private members of pg. So before a copy is followed, its clients run a few
 * queries through a tap, against a script in memory. Nothing is opened, and all of it is synchronous.
 */

const SELECT = 'select $1';
const READY = message('Z', 'I');
const LOGGED_IN = Buffer.concat([message('R', '\0\0\0\0'), READY]);
/** One column, "a", which is column 2 of table 1, and one row with the text "7". */
const ONE_ROW = Buffer.concat([
  ...[message('1', ''), message('2', '')],
  message('T', '\0\x01a\0\0\0\0\x01\0\x02\0\0\0\x19\xff\xff\xff\xff\xff\xff\0\0'),
  ...[message('D', '\0\x01\0\0\0\x017'), message('C', 'SELECT 1\0'), READY],
]);
const FAILURE = Buffer.concat([message('E', 'SERROR\0C23505\0Mprobe\0\0'), READY]);
const NEVER = new Promise<void>(ignore);

/** Returns what this copy of `pg` does not let us do, if there is anything. */
export function whyNotFollowed(pg: PgModule): string | undefined {
  // With `pipelineConnect` it sends the first query before the server is ready, and its stream has no cork.
  if (isNeon(pg.Client)) return "it is Neon's serverless driver";
  if (typeof pg.Pool.prototype.connect !== 'function') return 'its Pool has no "connect"';
  const listener = new Listener();
  const clients = new Clients({ notReady: ignore, open: () => listener }, { of: ignore });
  let undo: (() => void) | undefined;
  try {
    undo = clients.patch(pg);
    return runTogether(pg, listener) ?? runInTurn(pg, listener);
  } catch (error) {
    return `its client fails under our patch (${String(error)})`;
  } finally {
    undo?.();
  }
}

function connect({ Client }: PgModule, pipeline: boolean): [PgClient, Stream] {
  const stream = new Stream();
  // Each option that is left out comes from the environment, where it may contradict the others.
  const options = { database: 'probe', user: 'probe', ssl: false, sslnegotiation: 'postgres' };
  const client = new Client({ ...options, stream, pipeline });
  client.connectionParameters.query_timeout = false;
  client.connect(ignore);
  stream.emit('connect');
  stream.emit('data', LOGGED_IN);
  return [client, stream];
}

/** A version without pipeline mode sends these one after the other. */
function runTogether(pg: PgModule, listener: Listener): string | undefined {
  const [client, stream] = connect(pg, true);
  const values = ['1', '2'];
  for (const value of values) client.query({ text: SELECT, values: [value] }, ignore);
  stream.emit('data', FAILURE);
  stream.emit('data', ONE_ROW);
  const seen = listener.exchanges.splice(0).map(({ parameters }) => parameters[0]);
  if (listener.code !== '23505') return 'we cannot see its errors';
  return seen.join() === values.join() ? undefined : 'we cannot see its queries';
}

function runInTurn(pg: PgModule, listener: Listener): string | undefined {
  const [client, stream] = connect(pg, false);
  let answers = 0;
  const query = (config: object): unknown =>
    client.query({ name: 'probe', values: ['7'], ...config }, () => answers++);

  query({ text: SELECT });
  stream.emit('data', ONE_ROW);
  const [first] = listener.exchanges.splice(0) as (Exchange | undefined)[];
  if (first?.command !== SELECT || first.parameters[0] !== '7') return 'we cannot see its queries';
  const { fields = [], rows, command } = first.results.at(0) ?? {};
  const isSeen = fields.at(0)?.columnID === 2 && rows?.at(0)?.[0] === '7' && command === 'SELECT 1';
  if (!isSeen || !listener.isIdle || answers !== 1) return 'we cannot see its answers';
  if (client.connectionParameters.database !== 'probe') return 'we cannot see its database';
  if (typeof client.connection.query !== 'function') return 'we cannot ask for the catalog';

  listener.work = NEVER;
  stream.sent = 0;
  query({});
  if (stream.sent > 0 || stream.corked === 0) return 'we cannot hold back its queries';
  stream.emit('data', ONE_ROW);
  if (listener.exchanges.at(0)?.command !== SELECT) return 'we cannot see its prepared statements';
  return (answers as number) > 1 ? 'we cannot hold back its answers' : undefined;
}

class Listener implements ConnectionListener {
  readonly exchanges: Exchange[] = [];
  work: Promise<void> | undefined;
  isIdle = false;
  code: string | undefined;

  queued(command: unknown, deadline: number): Exchange {
    return { command, load: undefined, deadline, parameters: [], results: [] };
  }

  readonly sending: ConnectionListener['sending'] = () => this.work;
  readonly dropped = ignore;

  readonly ended: ConnectionListener['ended'] = (ended, ending) => {
    this.exchanges.push(...ended);
    this.isIdle = ending.type === 'ready' && !ending.isInTransaction;
    if (ending.type === 'error') this.code = ending.code;
    return this.work;
  };
}

/** Counts the writes that would have reached a server. */
class Stream extends EventEmitter {
  readonly writable = true;
  readonly connect = ignore;
  readonly setNoDelay = ignore;
  corked = 0;
  sent = 0;

  write(): boolean {
    if (this.corked === 0) this.sent++;
    return true;
  }

  cork(): void {
    this.corked++;
  }

  uncork(): void {
    this.corked--;
  }
}

/** A message of PostgreSQL's protocol: its type, its length and its body. */
function message(type: string, body: string): Buffer {
  const bytes = Buffer.from(`${type}\0\0\0\0${body}`, 'latin1');
  bytes.writeInt32BE(bytes.length - 1, 1);
  return bytes;
}
