import 'reflect-metadata';
import { describe, expect, it } from '@jest/globals';
import { keyOf, Unkeyable } from '../../lib/keys/key-of.js';
import { copyOf } from '../../lib/values/isolation.js';
import { readOnce } from '../../lib/values/read-once.js';

// Node's own loader takes a fraction of the time that Jest's needs for these packages.
const load = process.getBuiltinModule('node:module').createRequire(import.meta.url);
const { Decimal } = load(
  '@prisma/client-runtime-utils',
) as typeof import('@prisma/client-runtime-utils');
const mongoose = load('mongoose') as typeof import('mongoose');
const { DataSource, EntitySchema, In, MoreThan, Not, Raw } = load(
  'typeorm',
) as typeof import('typeorm');

const objectId = (digit: string) => new mongoose.Types.ObjectId(digit.repeat(24));

describe('values of ORMs', () => {
  it('are keyed by content', () => {
    const keys = () =>
      [
        In([1]),
        In([2]),
        MoreThan(1),
        Not(MoreThan(1)),
        objectId('a'),
        objectId('b'),
        new Decimal('1.5'),
        new Decimal('1.6'),
      ].map((value) => keyOf([{ value }]));
    expect(new Set(keys().filter((key) => typeof key === 'string')).size).toBe(8);
    expect(keys()).toEqual(keys());
  });

  it('are refused as keys when they hold a function', () => {
    expect(keyOf([Raw((column) => `${column} > 1`)])).toBeInstanceOf(Unkeyable);
  });

  it('still work as copies: Decimal and ObjectId', () => {
    const row = { price: new Decimal('1.5'), id: objectId('a') };
    const copy = copyOf(row);
    expect(copy.price).not.toBe(row.price);
    expect(copy.price.plus(1).toString()).toBe('2.5');
    expect(copy.id.equals(row.id)).toBe(true);
  });

  it('copies a TypeORM entity, and shares or refuses its manager', async () => {
    class City {
      id?: number;
      name = 'Oslo';
    }
    const columns = {
      id: { type: Number, primary: true, generated: true },
      name: { type: String },
    } as const;
    const entities = [new EntitySchema<City>({ name: 'City', target: City, columns })];
    const source = await new DataSource({
      type: 'sqljs',
      entities,
      synchronize: true,
    }).initialize();
    try {
      const { manager } = source;
      const city = await manager.save(new City());
      await manager.remove(copyOf(city));
      expect([city.id, await manager.count(City)]).toEqual([1, 0]);
      expect(copyOf({ manager }).manager).toBe(manager);
      expect(readOnce({ manager })).toBeUndefined();
      expect((keyOf([1, manager]) as Unkeyable).reason).toMatch(/^argument 2 \(\w*EntityManager\)/);
    } finally {
      await source.destroy();
    }
  });

  it('copies a hydrated Mongoose document into one that tracks its own changes', async () => {
    const owner = new mongoose.Schema({ name: String });
    const Pet = mongoose.model('Pet', new mongoose.Schema({ name: String, owner }));
    const pet = Pet.hydrate({ _id: objectId('a'), name: 'Rex', owner: { name: 'Ann' } });
    const copy = copyOf(pet);
    copy.set('owner.name', 'Bob');
    await copy.validate();
    expect(copy).toBeInstanceOf(Pet);
    expect(copy.$getChanges()).toMatchObject({ $set: { 'owner.name': 'Bob' } });
    expect([pet.owner?.name, pet.isModified('owner.name')]).toEqual(['Ann', false]);
  });

  it('shares a Mongoose document that has an array, which is a proxy', () => {
    const Post = mongoose.model('Post', new mongoose.Schema({ tags: [String] }));
    const post = Post.hydrate({ _id: objectId('a'), tags: ['new'] });
    expect(copyOf(post) === post).toBe(true);
    expect(readOnce(post)).toBeUndefined();
  });
});
