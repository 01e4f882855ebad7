import { readFileSync } from 'node:fs';
import { expect, it } from '@jest/globals';
import { FOLLOWED } from '../../lib/core/tags.js';
import { Catalog } from '../../lib/postgres/dialect/catalog/catalog.js';
import { TAGS } from '../../lib/postgres/dialect/tags.js';
import { run } from './differential/history.js';
import { tagsOfRead, tagsOfWrite } from './differential/replay.js';
import { readCatalog, usePlanning } from './planning.js';

/*
 * Stored entries carry these tags, and other processes send them. A read must go on meeting the writes
 * in the fixture, and a write its reads. So never edit the fixture: another format needs another version.
 */

interface Fixture {
  readonly schema: string;
  readonly own: object;
  readonly statements: Record<string, string[]>;
}

const { connect } = usePlanning();
const FILE = 'test/postgres/fixtures/tags-2.json';
const fixture = JSON.parse(readFileSync(FILE, 'utf8')) as Fixture;

it('reads and writes have the tags of version 2', async () => {
  const client = await connect(fixture.schema);
  const catalog = new Catalog({ ...(await readCatalog(client)).rows, database: 'shop' });
  const statements: Fixture['statements'] = {};
  for (const text of Object.keys(fixture.statements)) {
    const sql = { text, values: [] };
    const tagsOf = text.startsWith('select') ? tagsOfRead : tagsOfWrite;
    statements[text] = [...new Set(tagsOf(sql, await run(client, sql), catalog))].sort();
  }
  const own = { FOLLOWED, known: catalog.tags, unknown: TAGS.database(undefined) };
  expect({ own, statements }).toEqual({ own: fixture.own, statements: fixture.statements });
});
