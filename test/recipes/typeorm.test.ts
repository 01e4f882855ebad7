import assert from 'node:assert/strict';
import { it } from 'node:test';
import { NotFoundException } from '@nestjs/common';
import { DataSource } from 'typeorm';
import { Category, Product } from '../../.cache/recipes/typeorm/entities.js';
import { ProductsService } from '../../.cache/recipes/typeorm/products.service.js';
import { onEachStore } from './support/apps.js';
import { usePostgres } from './support/servers.js';

await usePostgres();

await onEachStore((start, store) => {
  const startApp = () => start(import('../../.cache/recipes/typeorm/app.module.js'));

  async function startShop() {
    const { app, loads } = await startApp();
    const { manager } = app.get(DataSource);
    await manager.insert(Category, [{ name: 'Drinks' }, { name: 'Food' }]);
    await manager.insert(Product, [
      { name: 'Tea', category: { id: 1 } },
      { name: 'Rice', category: { id: 2 } },
    ]);
    return { products: app.get(ProductsService), manager, loads };
  }

  it('loads an entity once, and gives each caller a copy with its classes', async () => {
    const { products, loads } = await startShop();
    const miss = await products.findOne(1);
    (await products.findOne(1)).name = 'Changed';
    const hit = await products.findOne(1);
    assert.deepEqual(hit, miss);
    assert.ok(hit instanceof Product && hit.category instanceof Category);
    assert.equal(loads('ProductsService.findOne'), 1);
  });

  it('saves a hit, which drops its entry and the pages, and no other', async () => {
    const { products, loads } = await startShop();
    const read = async () => [
      (await products.findOne(1)).name,
      (await products.findOne(2)).name,
      (await products.findPage(1)).map(({ name }) => name),
    ];
    await read();
    assert.deepEqual(await read(), ['Tea', 'Rice', ['Tea', 'Rice']]);
    await products.rename(1, 'Matcha');
    assert.deepEqual(await read(), ['Matcha', 'Rice', ['Matcha', 'Rice']]);
    assert.deepEqual([loads('ProductsService.findOne'), loads('ProductsService.findPage')], [3, 2]);
  });

  it('drops only the products of a renamed category', async () => {
    const { products, manager, loads } = await startShop();
    const read = () =>
      Promise.all([1, 2].map(async (id) => (await products.findOne(id)).category.name));
    await read();
    await manager.update(Category, 1, { name: 'Teas' });
    assert.deepEqual(await read(), ['Teas', 'Food']);
    assert.equal(loads('ProductsService.findOne'), 3);
  });

  it('throws for a product that has been deleted', async () => {
    const { products, manager } = await startShop();
    await products.findOne(1);
    await manager.delete(Product, 1);
    await assert.rejects(products.findOne(1), NotFoundException);
  });

  if (store === 'Redis') {
    it('gives the entities to a new application without a load', async () => {
      const { products } = await startShop();
      const miss = await products.findOne(1);
      const { app, loads } = await startApp();
      assert.deepEqual(await app.get(ProductsService).findOne(1), miss);
      assert.equal(loads('ProductsService.findOne'), 0);
    });
  }
});
