import type { IncomingMessage, ServerResponse } from 'node:http';
import { createRequire } from 'node:module';

/** Totals since the process started. They are counted here, without the cache's own statistics. */
export const counts = {
  /** Runs of a read's own code. */
  loads: 0,
  /** The method and arguments of the newest of them. */
  lastEntry: '',
  statements: 0,
  /** Those of the statements that the cache sent to read the catalog. */
  catalogStatements: 0,
};

const CATALOG = /pg_catalog\.|current_schemas/;

interface Query {
  text?: string;
  submit(connection: unknown): unknown;
}

/** Counts what each loaded copy of `pg` sends. MikroORM brings a copy of its own. */
export function countStatements() {
  for (const [file, loaded] of Object.entries(createRequire(import.meta.url).cache)) {
    if (!/[\\/]pg[\\/]lib[\\/]query\.js$/.test(file)) continue;
    const { prototype } = loaded?.exports as { prototype: Query };
    const { submit } = prototype;
    prototype.submit = function (connection) {
      counts.statements++;
      if (CATALOG.test(this.text ?? '')) counts.catalogStatements++;
      return submit.call(this, connection);
    };
  }
}

/** A middleware that puts the counts in a header, at the moment that the response is sent. */
export function sendCounts(_request: IncomingMessage, response: ServerResponse, next: () => void) {
  const { writeHead } = response;
  response.writeHead = (...args: unknown[]) => {
    response.setHeader('x-counts', JSON.stringify(counts));
    return Reflect.apply(writeHead, response, args);
  };
  next();
}
