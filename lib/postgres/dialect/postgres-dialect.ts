import { ExpiringMap } from '../../expiring-map/expiring-map.js';
import type { Applications } from '../../follow/applications.js';
import type { Dialect, Interpreter, SessionParts } from '../../follow/dialect.js';
import type { Connection } from '../../follow/driver.js';
import { Database } from './catalog/database.js';
import type { StatedFunction } from './catalog/stated-functions.js';
import { type Command, commandOf } from './command.js';
import { PostgresInterpreter } from './interpreter.js';
import { AllSessions } from './session/all-sessions.js';
import { Parser } from './sql/parser.js';
import { TAGS } from './tags.js';

export const POSTGRESQL = 'PostgreSQL';
const MAX_DATABASES = 1000;

/** PostgreSQL's grammar, and the catalogs of the databases that this process talks to. */
export class PostgresDialect implements Dialect<Command> {
  readonly name = POSTGRESQL;
  readonly functionName = 'postgres()';
  readonly tags = TAGS;
  /** By address and user. Rotating credentials bring new users for ever, so there is a limit. */
  readonly databases = new ExpiringMap<string, Database>({ max: MAX_DATABASES });
  private stated: readonly StatedFunction[] = [];
  private readonly sessions: AllSessions;
  private parser: Parser | undefined;

  constructor(private readonly applications: Applications) {
    this.sessions = new AllSessions(this.databases, applications);
  }

  async load(): Promise<void> {
    try {
      const parser = await import('libpg-query');
      await parser.loadModule();
      this.parser = new Parser(parser.parseSync);
    } catch (cause) {
      throw new Error(
        'postgres() could not load the "libpg-query" package, which is PostgreSQL\'s own parser. Run ' +
          '"npm install libpg-query". With a bundler, keep it out of the bundle.',
        { cause },
      );
    }
  }

  /** Takes an application's option `functions`. It holds for the whole process. */
  addStated(functions: readonly StatedFunction[]): void {
    if (functions.length === 0) return;
    this.stated = [...this.stated, ...functions];
    for (const database of this.databases.values()) database.forget();
  }

  parse(request: unknown): Command {
    const text = typeof request === 'string' ? request : '';
    return commandOf(
      text,
      typeof request === 'string' ? this.parser?.statementsOf(text) : undefined,
    );
  }

  open(connection: Connection, parts: SessionParts): Interpreter<Command> {
    const { host, port, database: name = '', user } = connection;
    const address = JSON.stringify([host, port, name, user]);
    const database =
      this.databases.get(address) ?? new Database(name, this.applications, () => this.stated);
    this.databases.set(address, database);
    return new PostgresInterpreter(connection, database, this.sessions, parts);
  }

  isForOtherSessions(tag: string): boolean {
    return this.sessions.contradicts(tag);
  }
}
