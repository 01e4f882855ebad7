import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Prisma } from '../../.cache/recipes/prisma/generated/client.js';
import { PrismaService } from '../../.cache/recipes/prisma/prisma.service.js';
import { ProductsService } from '../../.cache/recipes/prisma/products.service.js';
import { onEachStore } from './support/apps.js';
import { usePostgres } from './support/servers.js';

// What a migration makes of the schema. Prisma's own would download an engine.
await usePostgres(`
  CREATE TABLE "Category" (id serial PRIMARY KEY, name text NOT NULL);
  CREATE TABLE "Product" (
    id serial PRIMARY KEY, name text NOT NULL, price decimal(65, 30) NOT NULL,
    "categoryId" integer NOT NULL REFERENCES "Category" ON DELETE RESTRICT ON UPDATE CASCADE);
  INSERT INTO "Category" (name) VALUES ('Drinks'), ('Food');
  INSERT INTO "Product" (name, price, "categoryId") VALUES ('Tea', 2.5, 1), ('Rice', 1.1, 2)`);

await onEachStore((start, store) => {
  async function startShop() {
    const { app, loads } = await start(import('../../.cache/recipes/prisma/app.module.js'));
    const products = app.get(ProductsService);
    return {
      products,
      prisma: app.get(PrismaService),
      loads: () => loads('ProductsService.findOne'),
      readBoth: () => Promise.all([products.findOne(1), products.findOne(2)]),
    };
  }

  it('gives a hit that equals the miss, with its Decimal', async () => {
    const { products, loads } = await startShop();
    const miss = await products.findOne(1);
    const hit = await products.findOne(1);
    assert.deepEqual(hit, miss);
    assert.ok(hit?.price instanceof Prisma.Decimal);
    assert.deepEqual([hit.price.times(2).toString(), loads()], ['5', 1]);
  });

  it('follows the row of each of two concurrent calls', async () => {
    const { products, readBoth, loads } = await startShop();
    await readBoth();
    await products.rename(2, 'Basmati');
    assert.deepEqual(
      (await readBoth()).map((product) => product?.name),
      ['Tea', 'Basmati'],
    );
    assert.equal(loads(), 3);
  });

  it('follows a relation that is written in a transaction', async () => {
    const { prisma, readBoth, loads } = await startShop();
    await readBoth();
    await prisma.$transaction((tx) =>
      tx.category.update({ where: { id: 1 }, data: { name: 'Teas' } }),
    );
    assert.deepEqual(
      (await readBoth()).map((product) => product?.category.name),
      ['Teas', 'Food'],
    );
    assert.equal(loads(), 3);
  });

  it('keeps the null of a missing product until it is created', async () => {
    const { products, prisma, loads } = await startShop();
    assert.deepEqual(
      [await products.findOne(3), await products.findOne(3), loads()],
      [null, null, 1],
    );
    await prisma.product.create({ data: { name: 'Coffee', price: 3, categoryId: 1 } });
    assert.equal((await products.findOne(3))?.name, 'Coffee');
  });

  if (store === 'Redis') {
    it('gives a Decimal to a new application without a load', async () => {
      const miss = await (await startShop()).products.findOne(1);
      const { products, loads } = await startShop();
      assert.deepEqual([await products.findOne(1), loads()], [miss, 0]);
    });
  }
});
