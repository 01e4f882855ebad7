// One process of a fleet. Told the source's version, it reads every key and reports what it saw.
import { startSubject } from '../harness/application.mjs';
import { number, range } from '../harness/data.mjs';
import { SUBJECTS } from '../subjects/index.mjs';

let current;
const subject = SUBJECTS['ours-local'];
const { providers } = await startSubject(subject, {
  ...subject.setup,
  url: process.argv[2],
  argument: number,
  value: (id) => ({ id, version: current }),
});

process.on('disconnect', () => process.exit());
process.on('message', async ({ keys, version }) => {
  current = version;
  const readAll = () => Promise.all(range(keys).map((id) => providers[0].find(id)));
  // The second read puts what this process loaded itself into its local copy too.
  const values = [...(await readAll()), ...(await readAll())];
  process.send([...new Set(values.map((value) => value.version))]);
});
process.send('ready');
