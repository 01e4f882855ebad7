import { describe, expect, it } from '@jest/globals';
import { Cached, type StoreRecipe } from '../../lib/index.js';
import { postgres } from '../../lib/postgres/index.js';
import { usePostgres } from '../postgres/harness.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { until } from '../support/source.js';
import { gate } from './harness.js';
import { toy, ToyDatabase } from './toy-database.js';

const { serve, newPool, state, logs } = usePostgres();
const SCHEMA = `create table notes (id int primary key, text text); insert into notes values (1, 'a'), (2, 'a')`;

async function start(store?: StoreRecipe) {
  const urls = [
    await state.server.createDatabase(SCHEMA),
    await state.server.createDatabase(SCHEMA),
  ];
  const pools = urls.map((connectionString) => newPool({ connectionString }));
  const map = new ToyDatabase();
  map.values.set('1', 'a');
  class Notes {
    loads = 0;

    @Cached()
    async join(...sources: (0 | 1 | 'toy')[]) {
      this.loads++;
      const read = async (source: 0 | 1 | 'toy') =>
        source === 'toy'
          ? map.send({ key: '1' })
          : (await pools[source].query('select text from notes where id = 1')).rows[0].text;
      return (await Promise.all(sources.map(read))).join('');
    }
  }
  const { service, app } = await serve(Notes, { store, follow: [postgres(), toy(map)] });
  const writeTo = (source: 0 | 1 | 'toy', id: number) =>
    source === 'toy'
      ? map.send({ key: String(id), value: 'b' })
      : pools[source].query(`update notes set text = 'b' where id = ${id}`);
  return { notes: service, app, map, writeTo };
}

describe.each(useMemoryAndRedis())('on %s', (_, newStore) => {
  it('a load that reads several databases depends on its rows in each, and on no others', async () => {
    const { notes, writeTo } = await start(newStore());
    const sources = [0, 1, 'toy'] as const;
    const answers = [await notes.join(...sources)];
    for (const source of sources) {
      await writeTo(source, 2);
      answers.push(await notes.join(...sources));
      await writeTo(source, 1);
      answers.push(await notes.join(...sources));
    }
    expect(answers).toEqual(['aaa', 'aaa', 'baa', 'baa', 'bba', 'bba', 'bbb']);
    expect([notes.loads, logs.warn]).toEqual([4, []]);
  });

  it('a write to one database leaves the entries of the others', async () => {
    const { notes, writeTo } = await start(newStore());
    const readAll = () => Promise.all([notes.join(0), notes.join(1), notes.join('toy')]);
    await readAll();
    await writeTo(0, 1);
    expect([await readAll(), notes.loads]).toEqual([['b', 'a', 'a'], 4]);
    await writeTo('toy', 1);
    expect([await readAll(), notes.loads]).toEqual([['b', 'a', 'b'], 5]);
  });

  it('a second kind of database has its entries hidden during a commit too', async () => {
    const { notes, map } = await start(newStore());
    await notes.join('toy');
    const answer = gate();
    const write = map.send({ key: '1', value: 'b' }, answer);
    await until(() => map.values.get('1') === 'b');
    expect(await notes.join('toy')).toBe('b');
    answer.open();
    await write;
  });
});

it('the log names each database of the list, and app.close() lets go of each', async () => {
  const { app, map } = await start();
  expect(logs.log).toEqual([expect.stringContaining('Following PostgreSQL and Toy')]);
  await app.close();
  expect(map.listener).toBeUndefined();
});
