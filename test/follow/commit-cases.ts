import { describe, expect, it } from '@jest/globals';
import { Cached, type StoreRecipe } from '../../lib/index.js';
import { eventually } from '../support/redis.js';
import { gate, type Harness, named } from './harness.js';
import type { Statement } from './subject.js';

/** A proxy holds back the answer to a commit, which a direct read shows already. */
export function commitCases(harness: Harness, newStore: () => StoreRecipe): void {
  const { statements, startReader, newPool, newProxy, serve, logs } = harness;
  const { nameOf, rename, renameByName, insert, remove } = statements;

  describe.each([
    ['a single statement', false],
    ['a transaction', true],
  ])('of %s', (_, isTransaction) => {
    /** Returns once the database shows the commit, with the way to let the writer hear of it. */
    async function commitUnheard(write: Statement, read: Statement, rows: unknown[]) {
      const proxy = await newProxy();
      const [writer, direct] = [await newPool({ port: proxy.port }).connect(), newPool()];
      await writer.run(nameOf(2));
      if (isTransaction) for (const one of [statements.begin, write]) await writer.run(one);
      proxy.holdAnswers();
      const answered = writer
        .run(isTransaction ? statements.commit : write)
        .finally(() => writer.release());
      await eventually(async () => expect(await direct.run(read)).toEqual(rows));
      return () => (proxy.release(), answered);
    }

    it.each<[string, Statement, number, unknown[]]>([
      ['an update by key', rename(1, 'New'), 1, named('New')],
      ['an update by another column', renameByName('Ann', 'New'), 1, named('New')],
      ['an insert of a row whose absence is cached', insert(9, 'New'), 9, named('New')],
      ['a delete', remove(1), 1, []],
    ])('whoever has seen %s gets no old entry, and hits return', async (_, write, id, rows) => {
      const { reader } = await startReader({ store: newStore() });
      expect(await reader.read(nameOf(id))).not.toEqual(rows);
      const answer = await commitUnheard(write, nameOf(id), rows);
      expect(await reader.read(nameOf(id))).toEqual(rows);
      await answer();
      expect(await reader.read(nameOf(id))).toEqual(rows);
      const { loads } = reader;
      await reader.read(nameOf(id));
      expect([reader.loads, logs.warn]).toEqual([loads, []]);
    });

    it('the entries of other rows stay in use', async () => {
      const { reader } = await startReader({ store: newStore() });
      await reader.read(nameOf(2));
      const answer = await commitUnheard(rename(1, 'New'), nameOf(1), named('New'));
      await reader.read(nameOf(2));
      await answer();
      await reader.read(nameOf(2));
      expect(reader.loads).toBe(1);
    });

    it.each(['before', 'after'])(
      'whoever has seen it does not share an older load, which ends %s the writer has its answer',
      async (when) => {
        const { pool } = await startReader();
        const [hasRead, mayEnd] = [gate(), gate()];
        class Users {
          @Cached()
          async ann() {
            const rows = await pool.run(nameOf(1));
            hasRead.open();
            await mayEnd;
            return rows;
          }
        }
        const { service, cache } = await serve(Users, { store: newStore() });
        const early = service.ann();
        await hasRead;
        const answer = await commitUnheard(rename(1, 'New'), nameOf(1), named('New'));
        const late = service.ann();
        await eventually(() => expect(cache.stats().misses + cache.stats().shared).toBe(2));
        if (when === 'after') await answer();
        mayEnd.open();
        expect(await Promise.all([early, late])).toEqual([named('Ann'), named('New')]);
        expect(await service.ann()).toEqual(named('New'));
        await answer();
      },
    );
  });

  it('a write that changes nothing, or fails, costs no entry', async () => {
    const { reader, pool } = await startReader({ store: newStore() });
    const readAll = () => Promise.all([1, 2, 9].map((id) => reader.read(nameOf(id))));
    await readAll();
    await pool.run(renameByName('Nobody', 'New'));
    await expect(pool.run(insert(1, 'Twice'))).rejects.toThrow();
    await readAll();
    expect(reader.loads).toBe(3);
  });
}
