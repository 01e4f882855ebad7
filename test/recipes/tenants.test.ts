import assert from 'node:assert/strict';
import { it } from 'node:test';
import { JwtService } from '@nestjs/jwt';
import { ClsService } from 'nestjs-cls';
import { Pool } from 'pg';
import { ProjectsService } from '../../.cache/recipes/tenants/projects.service.js';
import { onEachStore } from './support/apps.js';
import { tablesOf, usePostgres } from './support/servers.js';

process.env.JWT_SECRET = 'the secret of this test';
await usePostgres(`${tablesOf('tenants')}
  INSERT INTO projects (tenant, name) VALUES ('acme', 'Rocket'), ('globex', 'Dome')`);

const PROJECTS = { acme: [{ id: 1, name: 'Rocket' }], globex: [{ id: 2, name: 'Dome' }] };

await onEachStore((start) => {
  async function startApp() {
    const running = await start(import('../../.cache/recipes/tenants/app.module.js'));
    function get(tenant: string | undefined, sub = 'ada') {
      const token = running.app.get(JwtService).sign({ sub, tenant });
      return running.request('/projects', { headers: { authorization: `Bearer ${token}` } });
    }
    return { ...running, get };
  }

  it('loads once for each tenant, under concurrent requests of many users', async () => {
    const { get, loads } = await startApp();
    const tenants = Array.from({ length: 20 }, (_, i) => (i % 2 ? 'acme' : 'globex'));
    const answers = await Promise.all(tenants.map((tenant, i) => get(tenant, `user ${i}`)));
    assert.deepEqual(
      answers.map(({ body }) => body),
      tenants.map((tenant) => PROJECTS[tenant]),
    );
    assert.deepEqual(
      [loads('GET ProjectsController.findAll'), loads('ProjectsService.findAll')],
      [2, 2],
    );
    assert.equal((await get(undefined)).status, 403);
  });

  it('shows a write', async () => {
    const { app, get } = await startApp();
    await get('acme');
    await app.get(Pool).query("UPDATE projects SET name = 'Anvil' WHERE id = 1");
    assert.deepEqual((await get('acme')).body, [{ id: 1, name: 'Anvil' }]);
  });

  it('clears one tenant', async () => {
    const { cache, get } = await startApp();
    await Promise.all([get('acme'), get('globex')]);
    await cache.clearPartition('acme');
    assert.deepEqual([(await get('acme')).xCache, (await get('globex')).xCache], ['MISS', 'HIT']);
  });

  it("gives a job its tenant's entry, and a call with no tenant none", async () => {
    const { app, get, loads, warnings } = await startApp();
    const [cls, projects] = [app.get(ClsService), app.get(ProjectsService)];
    await get('acme');
    const inJob = await cls.run(() => {
      cls.set('tenant', 'acme');
      return projects.findAll();
    });
    assert.deepEqual([inJob, loads('ProjectsService.findAll')], [PROJECTS.acme, 1]);
    assert.deepEqual(await projects.findAll(), []);
    assert.deepEqual(
      warnings.splice(0).map((warning) => warning.includes('partition')),
      [true],
    );
  });
});
