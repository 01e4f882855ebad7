import 'reflect-metadata';
import { describe, expect, it } from '@jest/globals';
import { Decimal } from '@prisma/client-runtime-utils';
import { Exclude, instanceToPlain } from 'class-transformer';
import mongoose from 'mongoose';
import { Column, DataSource, Entity, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import type { Codec } from '../../../lib/values/serializer/codec.js';
import { openSerializer } from '../../support/serializer.js';

@Entity()
class Author {
  @PrimaryGeneratedColumn() id!: number;
  @Column('text') name!: string;
  @Column('text') @Exclude() password!: string;
}

@Entity()
class Post {
  @PrimaryGeneratedColumn() id!: number;
  @Column('datetime') published!: Date;
  @ManyToOne(() => Author, { cascade: true }) author!: Author;
}

describe('a TypeORM entity', () => {
  it('keeps its relations and its excluded password out of the response, and can be saved', async () => {
    const source = new DataSource({ type: 'sqljs', entities: [Author, Post], synchronize: true });
    await source.initialize();
    try {
      const posts = source.getRepository(Post);
      await posts.save({ published: new Date(5000), author: { name: 'Ada', password: 'hunter2' } });
      const [miss] = await posts.find({ relations: { author: true } });

      const bytes = openSerializer().encode(miss);
      const hit = openSerializer({ classes: [Post, Author] }).decode(bytes)?.value as Post;

      expect(hit).toStrictEqual(miss);
      expect(instanceToPlain(hit)).toEqual({
        id: 1,
        published: new Date(5000),
        author: { id: 1, name: 'Ada' },
      });
      hit.author.name = 'Grace';
      await source.manager.save(hit);
      expect(await source.manager.countBy(Author, { name: 'Grace' })).toBe(1);
    } finally {
      await source.destroy();
    }
  });
});

describe("a row with Prisma's Decimal", () => {
  const row = { id: 1n, price: new Decimal('12345678901234567890.123456789') };
  const codecs: readonly Codec[] = [
    { type: Decimal, encode: (d: Decimal) => d.toString(), decode: (s: string) => new Decimal(s) },
  ];

  it('comes back exact without a codec, in a process that lists the class', () => {
    const hit = openSerializer({ classes: [Decimal] }).decode(openSerializer().encode(row));
    expect(hit?.value).toStrictEqual(row);
  });

  it('is called Decimal in a process that has not met the class', () => {
    const { decode, warnings } = openSerializer();
    expect(decode(openSerializer().encode(row))).toBeUndefined();
    expect(warnings).toEqual([expect.stringContaining('stored: Decimal. ')]);
  });

  it('comes back exact with a codec', () => {
    const hit = openSerializer({ codecs }).decode(openSerializer({ codecs }).encode(row));
    expect(hit?.value).toStrictEqual(row);
  });

  it('does not take a clone with another precision for the class of the codec', () => {
    const Rough = Decimal.clone({ precision: 2 });
    const { roundTrip, encode } = openSerializer({ codecs });
    expect(roundTrip(new Rough(1)).div(3).toString()).toBe('0.33');
    expect(openSerializer({ classes: [Decimal] }).decode(encode(new Rough(1)))).toBeUndefined();
  });

  it('refuses two clones that nothing tells apart, until each has a named codec', () => {
    const [A, B] = [Decimal.clone(), Decimal.clone()];
    expect(openSerializer().refusalOf([new A(1), new B(1)])).toContain('its own "name"');
    const named = [A, B].map((type, index) => ({
      ...{ type, name: `decimal-${index}`, encode: String },
      decode: (text: string) => new type(text),
    }));
    const hit = openSerializer({ codecs: named }).roundTrip([new A(1), new B(1)]);
    expect(hit.map((one) => one.constructor)).toEqual([A, B]);
  });

  it('asks for a codec for a subclass, and uses it', () => {
    class Price extends Decimal {}
    expect(openSerializer().refusalOf(new Price(1))).toContain('Add a codec for Price');
    const codec = { type: Price, encode: String, decode: (text: string) => new Price(text) };
    expect(openSerializer({ codecs: [codec] }).roundTrip(new Price(1))).toBeInstanceOf(Price);
  });
});

describe('a Mongoose result', () => {
  const { BSON } = mongoose.mongo;
  const { ObjectId } = mongoose.Types;
  const Cat = mongoose.model('Cat', new mongoose.Schema({ born: Date, toys: [String] }));
  const lean = BSON.deserialize(
    BSON.serialize({ _id: new ObjectId(), born: new Date(5), toys: ['ball'] }),
  ) as { _id: mongoose.Types.ObjectId };

  it('keeps its ObjectId when it is lean', () => {
    const bytes = openSerializer().encode(lean);
    const hit = openSerializer({ classes: [ObjectId] }).decode(bytes)?.value as typeof lean;
    expect(hit._id).toBeInstanceOf(ObjectId);
    expect(hit._id.equals(lean._id)).toBe(true);
    expect(BSON.serialize(hit)).toEqual(BSON.serialize(lean));
  });

  it('is refused with the advice of .lean() when it is hydrated', () => {
    expect(openSerializer().refusalOf([Cat.hydrate(lean)])).toBe(
      'value[0] is a Mongoose document. Query with .lean(), or call .toObject().',
    );
  });

  it('is stored after toObject()', () => {
    const hit = openSerializer().roundTrip(Cat.hydrate(lean).toObject());
    expect(JSON.stringify(hit)).toBe(JSON.stringify(lean));
  });
});
