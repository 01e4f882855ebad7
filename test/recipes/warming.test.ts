import assert from 'node:assert/strict';
import { it } from 'node:test';
import { SchedulerRegistry } from '@nestjs/schedule';
import { ReportsService } from '../../.cache/recipes/warming/reports.service.js';
import { eventually } from '../support/redis.js';
import { onEachStore } from './support/apps.js';
import { tablesOf, usePostgres } from './support/servers.js';

const database = await usePostgres(`${tablesOf('warming')}
  INSERT INTO sales VALUES ('DE', 1), ('FR', 2), ('US', 3)`);

await onEachStore((start, store) => {
  async function startApp() {
    const { app, loads, warnings } = await start(
      import('../../.cache/recipes/warming/app.module.js'),
    );
    const reports = app.get(ReportsService);
    // The test starts the job itself, so that no real tenth minute adds loads.
    const [job] = app.get(SchedulerRegistry).getCronJobs().values();
    await job.stop();
    return {
      job,
      warnings,
      loads: () => loads('ReportsService.revenue'),
      revenues: () => Promise.all(['DE', 'FR', 'US'].map((country) => reports.revenue(country))),
    };
  }

  it('has loaded every report before the first call', async () => {
    const { revenues, loads } = await startApp();
    assert.equal(loads(), 3);
    assert.deepEqual([await revenues(), loads()], [[1, 2, 3], 3]);
  });

  it('replaces the entries when the job runs', async () => {
    const { job, revenues, loads } = await startApp();
    await database.query('UPDATE sales SET amount = amount * 10');
    assert.deepEqual(await revenues(), [1, 2, 3]);
    await job.fireOnTick();
    await eventually(async () => assert.deepEqual(await revenues(), [10, 20, 30]));
    assert.equal(loads(), 6);
  });

  it('starts although warming fails', async () => {
    await database.query('DROP TABLE sales');
    const { warnings } = await startApp();
    assert.deepEqual(warnings.splice(0), Array(3).fill('error: relation "sales" does not exist'));
  });

  if (store === 'Redis') {
    it('loads nothing in a second application', async () => {
      await startApp();
      const { revenues, loads } = await startApp();
      assert.deepEqual([await revenues(), loads()], [[1, 2, 3], 0]);
    });
  }
});
