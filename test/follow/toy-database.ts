import type { Dialect } from '../../lib/follow/dialect.js';
import type { ConnectionListener, Driver } from '../../lib/follow/driver.js';
import { follow } from '../../lib/follow/follower.js';
import type { Outline } from '../../lib/follow/outline.js';
import { Tags } from '../../lib/follow/tags.js';

/* A second kind of database, with a driver and a dialect that use nothing but the seam. */

interface Request {
  readonly key: string;
  /** Without it, the request is a read. */
  readonly value?: string;
}

/** A map, which answers later as a server would. */
export class ToyDatabase {
  readonly values = new Map<string, string>();
  listener: ConnectionListener | undefined;

  async send(request: Request, answerAfter?: Promise<void>) {
    const { listener, values } = this;
    const exchange = listener?.queued(request, Infinity);
    if (exchange) await listener?.sending(exchange);
    if (request.value !== undefined) values.set(request.key, request.value);
    const value = values.get(request.key);
    await answerAfter;
    const ending = { type: 'ready', isInTransaction: false, ask: undefined } as const;
    if (exchange) await listener?.ended([exchange], ending);
    return value;
  }
}

const driver: Driver = {
  name: 'toy',
  start(host) {
    const databases: ToyDatabase[] = [];
    const none = undefined;
    const connection = { host: none, port: none, user: none, options: none, pool: none };
    return {
      add(library) {
        databases.push(library as ToyDatabase);
        (library as ToyDatabase).listener = host.open({ ...connection, database: 'toy' });
      },
      check() {},
      stop() {
        for (const database of databases) database.listener = undefined;
      },
    };
  },
};

const tags = new Tags('toy');
const table = {
  tags: tags.table('toy.values'),
  columnNumbers: new Map<string, number>(),
  primaryKey: undefined,
  comparableColumns: [],
  followedColumns: [],
  cascadingColumns: [],
};
const tagOf = ({ key }: Request) => `toy ${key}`;
const changedBy = (request: Request) =>
  request.value === undefined ? [] : [tagOf(request), table.tags.anyChange];

const dialect: Dialect<Outline & Request> = {
  name: 'Toy',
  functionName: 'toy()',
  tags,
  load: async () => {},
  parse: (request) => ({
    ...(request as Request),
    reads: (request as Request).value === undefined,
    locksRows: false,
    mayEndTransaction: false,
    isPrismaRead: false,
  }),
  isForOtherSessions: () => false,
  open: (_, { loads, writes }) => ({
    sending() {},
    lookUp() {},
    mayChange: ({ command }) => changedBy(command),
    mayHaveCommitted: () => false,
    follow(exchanges) {
      for (const { command, load } of exchanges) {
        const { allRows, anyChange } = table.tags;
        const tables = [{ table, tags: [tagOf(command), allRows], anyRowTags: [anyChange] }];
        const read = { kind: tags, database: tags.database('toy'), tables, hasRows: true };
        if (load && command.reads) loads.read(load, read);
        writes.add(changedBy(command));
      }
    },
  }),
};

export function toy(database: ToyDatabase) {
  return follow({
    name: dialect.name,
    newDialect: () => dialect,
    configure() {},
    drivers: async () => [[driver, database]],
  });
}
