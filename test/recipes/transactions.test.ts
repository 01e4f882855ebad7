import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { TransactionHost } from '@nestjs-cls/transactional';
import { ConflictException } from '@nestjs/common';
import { DataSource } from 'typeorm';
import type { AccountsService as Accounts } from '../../.cache/recipes/transactions/accounts.service.js';
import { onEachStore } from './support/apps.js';
import { usePostgres } from './support/servers.js';

await usePostgres();

const VERSIONS = {
  'with follow': () => ({
    root: import('../../.cache/recipes/transactions/app.module.js'),
    service: import('../../.cache/recipes/transactions/accounts.service.js'),
  }),
  'without follow': () => ({
    root: import('../../.cache/recipes/transactions-2/app.module.js'),
    service: import('../../.cache/recipes/transactions-2/accounts.service.js'),
  }),
};

await onEachStore((start) => {
  async function startBank(version: keyof typeof VERSIONS) {
    const { root, service } = VERSIONS[version]();
    const { app, loads } = await start(root);
    await app.get(DataSource).query('INSERT INTO account (balance) VALUES (100), (100), (100)');
    const accounts = app.get<Accounts>((await service).AccountsService);
    const balances = () => Promise.all([1, 2, 3].map((id) => accounts.balance(id)));
    await balances();
    return {
      host: app.get(TransactionHost),
      accounts,
      balances,
      loads: () => loads('AccountsService.balance'),
    };
  }

  for (const version of ['with follow', 'without follow'] as const) {
    describe(version, () => {
      it('shows a transfer, and keeps the entry of a third account', async () => {
        const { accounts, balances, loads } = await startBank(version);
        await accounts.transfer(1, 2, 30);
        const before = loads();
        assert.deepEqual(
          [await balances(), await balances()],
          [
            [70, 130, 100],
            [70, 130, 100],
          ],
        );
        assert.equal(loads() - before, 2);
      });

      it('lets a transaction read its own write, and keeps nothing of its rollback', async () => {
        const { accounts, balances } = await startBank(version);
        await assert.rejects(accounts.transfer(1, 2, 101), ConflictException);
        assert.deepEqual(await balances(), [100, 100, 100]);
      });

      it('never overdraws under concurrent transfers and reads', async () => {
        const { accounts, balances } = await startBank(version);
        const calls = Array.from({ length: 8 }, () => [accounts.transfer(1, 2, 30), balances()]);
        await Promise.allSettled(calls.flat());
        assert.deepEqual(await balances(), [10, 190, 100]);
      });
    });
  }

  it('with follow, hides a transfer until its outer transaction commits', async () => {
    const { host, accounts, balances } = await startBank('with follow');
    await host.withTransaction(async () => {
      await accounts.transfer(1, 2, 30);
      assert.deepEqual(await balances(), [70, 130, 100]);
      assert.deepEqual(await host.withoutTransaction(balances), [100, 100, 100]);
    });
    assert.deepEqual(await balances(), [70, 130, 100]);
  });
});
