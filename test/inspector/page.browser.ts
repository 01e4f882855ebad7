import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, type ExecutionContext, Get, Injectable, Param } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import pg from 'pg';
import { type Browser, type BrowserContextOptions, chromium, type Locator } from 'playwright-core';
import { Cached, CacheResponse, CacheService } from '../../lib/index.js';
import { basicAuthGuard } from '../../lib/inspector/index.js';
import { postgres } from '../../lib/postgres/index.js';
import { type InspectedSetup, useInspectedApps } from '../support/inspected-app.js';
import { startPostgres } from '../support/postgres.js';
import { eventually } from '../support/redis.js';

const MARKUP = '<img src=x onerror="document.title=1"></script>';
const SHOWN = { unguarded: true, showKeys: true, showValues: true };

@Injectable()
class Users {
  runs = 0;

  @Cached({ ttl: '1h', tags: (id: unknown) => [`user:${String(id)}`] })
  async find(id: unknown): Promise<string> {
    this.runs++;
    return `name of ${String(id)}`;
  }
}

@Controller('profiles')
class Profiles {
  constructor(private readonly users: Users) {}

  @Get(':id')
  @CacheResponse({ ttl: '1h' })
  async show(@Param('id') id: string): Promise<string[]> {
    return [await this.users.find(id), await this.users.find('admin')];
  }
}

const inspected = useInspectedApps();
let browser: Browser;
/** Script errors, violations of the security policy, and requests to anywhere but the application. */
const faults: string[] = [];

beforeAll(async () => {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const executablePath = folders.map((folder) => join(folder, 'chromium')).find(existsSync);
  if (executablePath === undefined) throw new Error('These tests need "chromium" on the PATH.');
  browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
}, 90_000);
afterEach(async () => {
  await Promise.all(browser.contexts().map((context) => context.close()));
  expect(faults.splice(0)).toEqual([]);
});
afterAll(() => browser.close());

async function visit(
  ids: unknown[],
  setup: InspectedSetup = {},
  { path = '/_cache', ...context }: BrowserContextOptions & { path?: string } = {},
) {
  const { app, url } = await inspected({ providers: [Users], ...setup });
  const users = app.get(Users);
  for (const id of ids) await users.find(id);

  const page = await (await browser.newContext(context)).newPage();
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('request', (request) => request.url().startsWith(url) || faults.push(request.url()));
  page.on(
    'console',
    (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  await page.goto(url + path);

  const row = page.getByRole('row', { name: /Users\.find/ });
  await row.waitFor();
  const drawer = page.getByRole('dialog', { name: 'Users.find' });
  const click = (name: string) => page.getByRole('button', { name, exact: true }).last().click();
  return { app, url, users, page, row, drawer, click, keys: drawer.locator('tbody code') };
}

const says = (locator: Locator, text: string) =>
  eventually(async () => expect(await locator.textContent()).toContain(text));
const lists = (locator: Locator, texts: unknown[]) =>
  eventually(async () => expect(await locator.allTextContents()).toEqual(texts));

describe('the page', () => {
  it('shows stores, findings and caches, and follows the traffic', async () => {
    const { page, row, users } = await visit([1, 1, () => 1]);
    await says(page.getByRole('banner'), 'Figures of this process only');
    await says(page.getByRole('list', { name: 'Stores' }), 'memory · up');
    await says(page.getByRole('region', { name: /Findings/ }), 'with the key option');
    await says(row, '50.0%');
    await says(row, 'ttl 1h');

    await users.find(1);
    await users.find(1);
    await says(row, '75.0%');
    await row.locator('path.hits[d^="M"]').waitFor();

    await page.getByLabel('Filter caches').fill('orders');
    await page.getByText('No cache has such a name.').waitFor();
  });

  it('counts each request once, and the calls of methods apart', async () => {
    const { page, url, click } = await visit([], { controllers: [Profiles] });
    for (const id of [1, 1, 1, 2, 2]) await (await fetch(`${url}/profiles/${id}`)).text();
    await (await fetch(`${url}/profiles/1`, { headers: { cookie: 'a=b' } })).text();
    const totals = (name: string) =>
      page.getByRole('region', { name }).locator('dl > div').first().locator('dd');
    await lists(totals('Requests to cached routes'), ['60.0%', 'of 5 requests', '1 more bypassed']);
    await click('Methods');
    await lists(totals('Calls of cached methods'), ['50.0%', 'of 6 calls', '']);
    expect(await page.getByRole('button', { pressed: true }).textContent()).toBe('Methods');
  });

  it('shows what has emptied a cache at once, and then why it missed', async () => {
    const { app, users, drawer, click } = await visit([1, 2]);
    const texts = (name: string) => drawer.locator(`[data-part="${name}"]:visible li :is(b, p)`);
    await click('Users.find');
    await app.get(CacheService).invalidateTags('user:1', 'user:2');
    await lists(texts('waiting'), ['2', 'Invalidated by a tag or a path']);
    await users.find(1);
    await lists(texts('waiting'), ['1', 'Invalidated by a tag or a path']);
    await lists(texts('missed'), [
      ...['2', 'First load of its key in this process'],
      ...['1', 'Invalidated by a tag or a path'],
    ]);
  });

  it('shows only a good hit ratio in green', async () => {
    const { page, users } = await visit([1]);
    const ratio = page.locator('.big').first();
    const colorOf = (selector: string) =>
      page.evaluate(`getComputedStyle(document.querySelector('${selector}')).color`);
    await says(ratio, '0.0%');
    expect(await colorOf('.big')).toBe(await colorOf('body'));
    expect(await page.getByRole('button', { name: 'Routes' }).count()).toBe(0);
    for (let call = 0; call < 4; call++) await users.find(1);
    await says(ratio, '80.0%');
    expect(await colorOf('.big')).not.toBe(await colorOf('body'));
  });

  it('keeps an open list of entries current, with its focus, values and status', async () => {
    const { app, users, drawer, keys, click } = await visit(['ada', 'bob', 'eve'], {
      inspector: SHOWN,
    });
    await click('Users.find');
    const reveal = drawer.getByRole('row', { name: /bob/ }).getByRole('button', { name: 'Value' });
    await reveal.click();
    await says(drawer.locator('pre:visible'), 'name of bob');
    await click('Invalidate eve');
    await says(drawer.getByRole('status'), 'Invalidated eve.');
    await reveal.focus();

    await app.get(CacheService).invalidateTags('user:ada');
    await lists(keys, ['bob']);
    await users.find('joe');
    await eventually(async () =>
      expect((await keys.allTextContents()).sort()).toEqual(['bob', 'joe']),
    );
    expect(await drawer.locator('pre:visible').textContent()).toContain('name of bob');
    expect(await drawer.locator(':focus').textContent()).toBe('Value');
    expect(await drawer.getByRole('status').textContent()).toBe('Invalidated eve.');
  });

  it('shows an open entry as stale once its TTL has passed', async () => {
    @Injectable()
    class Rates {
      @Cached({
        ttl: (_rate: unknown, ttl: number) => ttl,
        key: () => 'rate',
        staleWhileRevalidate: '1h',
      })
      async find(ttl: number): Promise<number> {
        return ttl;
      }
    }
    const { app, page, click } = await visit([], { providers: [Users, Rates] });
    const handle = app.get(CacheService).of(app.get(Rates), 'find');
    await handle.refresh(7_200_000);
    await click('Rates.find');
    const freshFor = page.locator('[data-part="ttl"]');
    await lists(freshFor, ['2 h']);
    await handle.refresh(1);
    await lists(freshFor, ['stale']);
  });

  it.each([true, false])(
    'says what else a cleared method takes along, with cascade: %s',
    async (cascade) => {
      const { page, url, click } = await visit([], { controllers: [Profiles], cache: { cascade } });
      const outcome = async () => (await fetch(`${url}/profiles/1`)).headers.get('x-cache');
      expect([await outcome(), await outcome()]).toEqual(['MISS', 'HIT']);
      await click('Users.find');
      await click('Invalidate all');
      const question = await page.getByRole('dialog', { name: /^Invalidate/ }).innerText();
      expect(question.includes('routes and methods that were built on')).toBe(cascade);
      await click('Invalidate');
      await page.getByText('Invalidated every entry of Users.find.').waitFor();
      expect(await outcome()).toBe(cascade ? 'MISS' : 'HIT');
    },
  );

  it('pages through entries, searches them, and invalidates a tag and a cache', async () => {
    const ids = Array.from({ length: 30 }, (_, id) => String(id));
    const { page, drawer, keys, click } = await visit(ids, { inspector: SHOWN });
    await click('Users.find');
    await lists(keys, ids.slice(0, 25));
    await click('Next');
    await lists(keys, ids.slice(25));
    await click('Previous');
    await lists(keys, ids.slice(0, 25));

    await drawer.getByRole('searchbox').fill('7');
    await page.keyboard.press('Enter');
    await lists(keys, ['7', '17', '27']);
    await click('Invalidate all');
    await click('Cancel');
    await click('Invalidate the tag user:17');
    await click('Invalidate');
    await lists(keys, ['7', '27']);
    await click('Invalidate all');
    await click('Invalidate');
    await lists(keys, []);
  });

  it('works by keyboard, and keeps the focus while the figures change', async () => {
    const { page, users, row, drawer, keys } = await visit(['ada', 'bob'], { inspector: SHOWN });
    const isFocused = async (name: string) =>
      (await page.getByRole('button', { name, exact: true }).and(page.locator(':focus')).count()) >
      0;
    const tabTo = async (name: string) => {
      for (let presses = 0; !(await isFocused(name)); presses++) {
        expect(presses).toBeLessThan(15);
        await page.keyboard.press('Tab');
      }
    };

    await tabTo('Users.find');
    await users.find('ada');
    await says(row, '33.3%');
    await page.keyboard.press('Enter');
    await lists(keys, ['ada', 'bob']);
    await tabTo('Invalidate ada');
    await page.keyboard.press('Space');
    await says(drawer.getByRole('status'), 'Invalidated ada.');
    await tabTo('Invalidate bob');
    await page.keyboard.press('Escape');
    await drawer.waitFor({ state: 'hidden' });
    expect(await isFocused('Users.find')).toBe(true);
  });

  it('shows markup in keys, tags and values as text', async () => {
    const { page, drawer, keys, click } = await visit([MARKUP], { inspector: SHOWN });
    await click('Users.find');
    await lists(keys, [MARKUP]);
    await click('Value');
    await says(drawer.locator('pre'), `name of ${MARKUP}`);
    await click(`Invalidate the tag user:${MARKUP}`);
    await says(page.getByRole('dialog', { name: /^Invalidate/ }), MARKUP);
    expect(await page.locator('img').count()).toBe(0);
  });

  it('shows no argument by default', async () => {
    const { page, drawer, keys, click } = await visit(['ada@example.com']);
    await click('Users.find');
    await lists(keys, [expect.stringMatching(/^#/)]);
    expect(await page.content()).not.toContain('example.com');
    expect(await drawer.getByRole('button', { name: 'Value' }).count()).toBe(0);
  });

  it('acts behind a password, on Fastify, under a prefix', async () => {
    const { page, users, click } = await visit(
      [1],
      {
        adapter: new FastifyAdapter(),
        inspector: { guard: basicAuthGuard({ password: 'sesame' }) },
        prepare: (app) => app.setGlobalPrefix('api'),
      },
      { path: '/api/_cache', httpCredentials: { username: 'admin', password: 'sesame' } },
    );
    await page.getByLabel('Tag to invalidate').fill('user:1');
    await click('Invalidate tag');
    await click('Invalidate');
    await says(page.getByRole('status'), 'Invalidated everything tagged user:1.');
    await users.find(1);
    expect(users.runs).toBe(2);
  });

  it('passes a token in its address on to the guard, and tells when the application is gone', async () => {
    const canActivate = (context: ExecutionContext) =>
      context.switchToHttp().getRequest<{ query: { token?: string } }>().query.token === 'a';
    const { app, page } = await visit(
      [],
      { inspector: { guard: { canActivate } } },
      { path: '/_cache/?token=a' },
    );
    await app.close();
    await says(page.getByRole('alert'), 'The application does not answer.');
  });

  it('shows the tables that a cache follows, and what their writes have cost', async () => {
    const server = await startPostgres();
    const connectionString = await server.createDatabase(
      'create table orders (id int primary key, total int); create table rates (rate int);' +
        'insert into orders values (1, 10); insert into rates values (2)',
    );
    const pool = new pg.Pool({ connectionString });
    @Injectable()
    class Orders {
      @Cached()
      async find(id: number) {
        return (await pool.query('select * from orders, rates where id = $1', [id])).rows;
      }
    }
    try {
      const setup = { providers: [Users, Orders], cache: { follow: postgres() } };
      const { app, page, click } = await visit([1], setup);
      await app.get(Orders).find(1);
      await pool.query('update rates set rate = 3');
      await app.get(Orders).find(1);
      await click('Orders.find');
      const tables = page.locator('[data-part="tables"]');
      await lists(tables.locator('dt'), [
        expect.stringMatching(/rates$/),
        expect.stringMatching(/orders$/),
      ]);
      await lists(tables.locator('dd'), [
        'The whole table. Its writes have cost 1 hit, the most of any table',
        'By row',
      ]);

      for (let round = 0; round < 10; round++) {
        await pool.query('update orders set total = 4711 where total = 10 or total > 10');
        await app.get(Orders).find(1);
      }
      const finding = page.locator('[data-part="own-findings"]');
      await says(finding, 'update orders set total = ? where total = ? or total > ?');
      await says(finding, 'Add RETURNING id to it.');
      await says(page.locator('[data-part="widenings"]'), 'unknown-rows');
    } finally {
      await pool.end();
      await server.stop();
    }
  }, 120_000);

  it('follows the colour scheme, and fits a narrow window', async () => {
    const viewport = { width: 340, height: 700 };
    const { page, keys, click } = await visit(
      ['x'.repeat(200), () => 1],
      { inspector: SHOWN },
      { viewport },
    );
    const background = async (colorScheme: 'light' | 'dark') => {
      await page.emulateMedia({ colorScheme });
      return page.evaluate('getComputedStyle(document.body).backgroundColor');
    };
    const overflowOf = (selector: string) =>
      page.evaluate(`(e => e.scrollWidth - e.clientWidth)(document.querySelector('${selector}'))`);

    expect(await background('dark')).not.toBe(await background('light'));
    expect(await overflowOf('html')).toBe(0);
    await click('Users.find');
    await keys.waitFor();
    expect(await overflowOf('dialog')).toBe(0);
  });
});
