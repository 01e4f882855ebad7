// Prints what a cached read gives around a write, and what the cache has warned of.
const DataLoader = require('dataloader');

module.exports = async function report({ NestFactory, cached, postgres, pg }) {
  const warnings = [];
  const app = await NestFactory.createApplicationContext(
    { module: class App {}, imports: [cached.CacheModule.forRoot({ follow: postgres() })] },
    { logger: { log() {}, warn: (text) => warnings.push(text), error: console.error } },
  );
  const cache = app.get(cached.CacheService);
  const pool = new pg.Pool({ connectionString: process.argv[2] });
  const select = async () => (await pool.query('select name from users where id = 1')).rows;
  let loads = 0;
  const read = (key) =>
    cache.getOrLoad(key, async () => (loads++, (await new DataLoader(select).load(1)).name));

  await pool.query("update users set name = 'Ann'");
  const names = [await read('ann'), await read('ann')];
  await pool.query("update users set name = 'Anne'");
  names.push(await read('ann'));
  const result = { names, loads, warnings };
  // The warning about a driver that is not followed comes after a few loads.
  for (const key of 'abcde') await read(key);
  await Promise.all([app.close(), pool.end()]);
  console.log(JSON.stringify(result));
};
