import assert from 'node:assert/strict';
import { it, mock } from 'node:test';
import { getModelToken } from '@nestjs/mongoose';
import mongoose, { type Model } from 'mongoose';
import { PostsService } from '../../.cache/recipes/mongoose/posts.service.js';
import { Author, Post } from '../../.cache/recipes/mongoose/schemas.js';
import { onEachStore } from './support/apps.js';
import { useMongoDb } from './support/mongodb.js';

await useMongoDb();

await onEachStore((start, store) => {
  const startApp = () => start(import('../../.cache/recipes/mongoose/app.module.js'));

  async function startBlog() {
    const running = await startApp();
    const authors = running.app.get<Model<Author>>(getModelToken(Author.name));
    const model = running.app.get<Model<Post>>(getModelToken(Post.name));
    const posts = running.app.get(PostsService);
    const [ada, alan] = await authors.create([{ name: 'Ada' }, { name: 'Alan' }]);
    const first = await posts.create('Engines', ['maths'], ada.id);
    const second = await posts.create('Machines', ['logic'], alan.id);
    return { ...running, authors, model, posts, ada, first: first.id, second: second.id };
  }

  it('gives a populated hit that equals the miss, with its ObjectIds and Dates', async () => {
    const { posts, first, loads } = await startBlog();
    const miss = await posts.findOne(first);
    const hit = await posts.findOne(first);
    assert.deepEqual(hit, miss);
    assert.ok(hit?._id instanceof mongoose.Types.ObjectId && hit._id.equals(first));
    assert.ok('createdAt' in hit && hit.createdAt instanceof Date);
    assert.deepEqual([hit.author.name, loads('PostsService.findOne')], ['Ada', 1]);
  });

  it('shows a new title, however the id is spelled, and keeps other posts', async () => {
    const { posts, first, second, loads } = await startBlog();
    const read = () =>
      Promise.all(
        [first.toUpperCase(), second].map(async (id) => (await posts.findOne(id))?.title),
      );
    await read();
    await posts.retitle(first, 'Notes');
    assert.deepEqual(await read(), ['Notes', 'Machines']);
    assert.equal(loads('PostsService.findOne'), 3);
  });

  it('drops only the posts of a renamed author', async () => {
    const { posts, ada, first, second, loads } = await startBlog();
    const read = () =>
      Promise.all([first, second].map(async (id) => (await posts.findOne(id))?.author.name));
    await read();
    await posts.renameAuthor(ada.id, 'Lovelace');
    assert.deepEqual(await read(), ['Lovelace', 'Alan']);
    assert.equal(loads('PostsService.findOne'), 3);
  });

  it('keeps a list until a post is created or changed', async () => {
    const { posts, ada, first, loads } = await startBlog();
    const titles = async () => (await posts.findByTopic('maths')).map(({ title }) => title).sort();
    assert.deepEqual([await titles(), await titles()], [['Engines'], ['Engines']]);
    await posts.create('Numbers', ['maths'], ada.id);
    assert.deepEqual(await titles(), ['Engines', 'Numbers']);
    await posts.retitle(first, 'Notes');
    assert.deepEqual(await titles(), ['Notes', 'Numbers']);
    assert.equal(loads('PostsService.findByTopic'), 3);
  });

  it('keeps the null of a missing post', async () => {
    const { posts, loads } = await startBlog();
    const id = '0'.repeat(24);
    assert.deepEqual([await posts.findOne(id), await posts.findOne(id)], [null, null]);
    assert.equal(loads('PostsService.findOne'), 1);
  });

  it('saves a document that is hydrated from a hit', async () => {
    const { posts, model, first } = await startBlog();
    await posts.findByTopic('maths');
    const post = model.hydrate((await posts.findByTopic('maths'))[0]);
    post.topics.push('history');
    await post.save();
    assert.deepEqual((await model.findById(first).lean())?.topics, ['maths', 'history']);
  });

  it('runs a query for a populated document every time, and says so once', async () => {
    const { cache, model, first, warnings } = await startBlog();
    const load = mock.fn(() => model.findById(first).populate('author').orFail().exec());
    await cache.getOrLoad('post', load);
    const post = await cache.getOrLoad('post', load);
    post.topics.push('history');
    await post.save();
    assert.deepEqual((await model.findById(first).lean())?.topics, ['maths', 'history']);
    assert.equal(load.mock.callCount(), 2);
    assert.deepEqual(
      warnings.splice(0).map((warning) => warning.includes('lean()')),
      [true],
    );
  });

  it('saves a flat document, which only memory keeps', async () => {
    const { cache, authors, ada, warnings } = await startBlog();
    const load = mock.fn(() => authors.findById(ada.id).orFail().exec());
    const miss = await cache.getOrLoad('author', load);
    const author = await cache.getOrLoad('author', load);
    author.name = 'Lovelace';
    await author.save();
    assert.deepEqual([miss.name, (await authors.findById(ada.id))?.name], ['Ada', 'Lovelace']);
    assert.equal(load.mock.callCount(), store === 'memory' ? 1 : 2);
    assert.deepEqual(
      warnings.splice(0).map((warning) => warning.includes('lean()')),
      store === 'memory' ? [] : [true],
    );
  });

  if (store === 'Redis') {
    it('gives ObjectIds to a new application without a load', async () => {
      const { posts, first } = await startBlog();
      const miss = await posts.findOne(first);
      const { app, loads } = await startApp();
      assert.deepEqual(await app.get(PostsService).findOne(first), miss);
      assert.equal(loads('PostsService.findOne'), 0);
    });
  }
});
