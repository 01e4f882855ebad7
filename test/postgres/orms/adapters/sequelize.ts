import type { Model, Transaction } from 'sequelize';
import {
  type Article,
  type Author,
  load,
  MIGRATION,
  type Orm,
  type OrmOptions,
  type Queries,
} from './adapter.js';

export async function openSequelize({ url, poolSize, synchronize }: OrmOptions): Promise<Orm> {
  const { Sequelize, DataTypes } = load('sequelize') as typeof import('sequelize');
  const define = { timestamps: false, freezeTableName: true };
  const sequelize = new Sequelize(url, { logging: false, define, pool: { max: poolSize } });
  const authors = sequelize.define<Model & Author>('author', {
    email: { type: DataTypes.TEXT, unique: true, allowNull: false },
    name: DataTypes.TEXT,
  });
  const articles = sequelize.define('article', { title: DataTypes.TEXT });
  articles.belongsTo(authors, { foreignKey: 'author_id', onDelete: 'CASCADE' });
  if (synchronize) await sequelize.sync({ alter: true });

  const plain = <T>(row: Model | null) => row?.get({ plain: true }) as T | undefined;
  const queries = (transaction?: Transaction): Queries => ({
    handle: transaction ?? sequelize,
    author: (id) => authors.findByPk(id, { transaction }).then(plain<Author>),
    authorByEmail: (email) => authors.findOne({ where: { email }, raw: true, transaction }),
    article: (id) => articles.findByPk(id, { include: authors, transaction }).then(plain<Article>),
    authors: () => authors.findAll({ order: ['id'], raw: true, transaction }),
    insert: (author) => authors.create(author, { transaction }),
    save: async (id, name) =>
      (await authors.findByPk(id, { transaction }))?.set({ name }).save({ transaction }),
    update: (id, name) => authors.update({ name }, { where: { id }, transaction }),
    upsert: (author) => authors.upsert({ ...author }, { transaction }),
    delete: (id) => authors.destroy({ where: { id }, transaction }),
    transaction: (work) => sequelize.transaction({ transaction }, (inner) => work(queries(inner))),
  });
  return {
    ...queries(),
    async migrate() {
      await sequelize.getQueryInterface().addColumn('author', 'bio', DataTypes.TEXT);
      await sequelize.query(MIGRATION);
    },
    close: () => sequelize.close(),
  };
}
