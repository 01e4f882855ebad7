import 'reflect-metadata';
import { afterEach, beforeEach, expect, it } from '@jest/globals';
import { useApps } from '../../support/cached-app.js';
import { cachedFunction } from '../../support/cached-function.js';
import { load } from './adapters/adapter.js';
import { following, useDatabases } from './harness.js';

const { Sequelize, DataTypes } = load('sequelize') as typeof import('sequelize');
const createDatabase = useDatabases();
const apps = useApps(following);
let sequelize: InstanceType<typeof Sequelize>;

beforeEach(async () => {
  const define = { timestamps: false, freezeTableName: true };
  sequelize = new Sequelize(await createDatabase(), { logging: false, define });
  sequelize.define('author', { email: DataTypes.TEXT, name: DataTypes.TEXT });
  sequelize.define('article', { title: DataTypes.TEXT });
});
afterEach(() => sequelize.close());

const countOf = (model: string) => sequelize.models[model].count();

it('invalidates only the table of findOrCreate, which inserts through a temporary function', async () => {
  const { find, method } = await cachedFunction(apps, countOf);
  expect([await find('author'), await find('article')]).toEqual([20, 20]);
  await sequelize.models.author.findOrCreate({ where: { email: 'new', name: 'New' } });
  expect([await find('author'), await find('article')]).toEqual([21, 20]);
  expect([method.mock.calls.length, apps.logs.warn]).toEqual([3, []]);
});

it('does not warn of the DO block with which sync() creates an enum', async () => {
  const { find } = await cachedFunction(apps, countOf);
  await find('author');
  const roles = sequelize.define('role', { kind: DataTypes.ENUM('reader', 'editor') });
  await sequelize.sync();
  expect(await find('role')).toBe(0);
  await roles.create({ kind: 'editor' });
  expect([await find('role'), apps.logs.warn]).toEqual([1, []]);
});
