import type { FindOptions } from 'sequelize';
import { load } from '../adapters/adapter.js';
import type { Relations } from './relations.js';

export async function openSequelize(url: string): Promise<Relations> {
  const { Sequelize, DataTypes } = load('sequelize') as typeof import('sequelize');
  const define = { timestamps: false, freezeTableName: true };
  const sequelize = new Sequelize(url, { logging: false, define });
  const authors = sequelize.define('author', { name: DataTypes.TEXT });
  const articles = sequelize.define('article', { title: DataTypes.TEXT });
  const tags = sequelize.define('tag', { name: DataTypes.TEXT });
  articles.belongsTo(authors, { foreignKey: 'author_id' });
  authors.hasMany(articles, { foreignKey: 'author_id' });
  articles.belongsToMany(tags, {
    through: 'article_tag',
    foreignKey: 'article_id',
    otherKey: 'tag_id',
  });
  const find = async (author_id: number, options?: FindOptions) =>
    (await articles.findAll({ where: { author_id }, order: ['id'], ...options })).map((row) =>
      row.toJSON(),
    );
  return {
    reads: {
      list: (author) => find(author),
      page: (author) => find(author, { offset: 1, limit: 2 }),
      count: (author_id) => articles.count({ where: { author_id } }),
      withChildren: async (id) => (await authors.findByPk(id, { include: articles }))?.toJSON(),
      withOwners: (author) => find(author, { include: authors }),
      withTags: async (id) => (await articles.findByPk(id, { include: tags }))?.toJSON(),
    },
    add: (author_id) => articles.create({ author_id, title: 'New' }),
    retitle: (id) => articles.update({ title: 'New' }, { where: { id } }),
    remove: (id) => articles.destroy({ where: { id } }),
    returnsRows: false,
    close: () => sequelize.close(),
  };
}
