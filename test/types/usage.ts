// What the editor accepts and what it catches. `types.spec.ts` compiles this file.
import { applyDecorators } from '@nestjs/common';
import { type Observable, of } from 'rxjs';
import {
  Cached,
  CachedBatch,
  CacheEvict,
  CacheModule,
  CachePut,
  type CacheService,
} from 'nestjs-cached';

interface User {
  id: string;
  expiresIn: number;
}
declare const user: User;
declare const cache: CacheService;

const CachedBriefly = (): MethodDecorator => applyDecorators(Cached({ key: (id: string) => id }));

const EvictOne = (): MethodDecorator =>
  applyDecorators(CacheEvict({ method: 'findOne', args: (id: string) => [id] }));

export class Accepted {
  private readonly locale = 'en';

  @Cached bare(): number {
    return 1;
  }
  @EvictOne() @CacheEvict(JSON.parse('{}')) async evicts(_id: string) {}
  @CachedBriefly() composed(_id: string): number {
    return 1;
  }
  @Cached({ unless: (names) => names.length === 0 }) get names(): string[] {
    return [];
  }
  @Cached({ key: (side) => side.toFixed() }) static area(side: number): number {
    return side;
  }
  @Cached({ ttl: (users) => users[0].expiresIn }) stream(): Observable<User> {
    return of(user);
  }
  @Cached({ tags: (id: string) => [id] }) generic<T>(_id: string, fallback: T): T {
    return fallback;
  }

  @Cached({
    key(id) {
      return [this.locale, id.toLowerCase()];
    },
    ttl: (found) => found.expiresIn,
    tags: (id: string) => [`user:${id}`],
    resultTags: (found, id) => [found.id, id],
  })
  async findOne(id: string, _withPosts = false) {
    return { ...user, id };
  }

  @CachedBatch({ method: 'findOne', id: (found) => found.id })
  async findMany(_ids: string[]): Promise<User[]> {
    return [];
  }

  @CachePut({ method: 'findOne', args: (id) => [id] })
  @CacheEvict({ resultTags: (saved) => saved.id, keys: (_id, name) => name.trim() })
  async rename(_id: string, _name: string): Promise<User> {
    return user;
  }
}

export class Caught {
  // @ts-expect-error The method takes a string.
  @Cached({ key: (id: number) => id }) wrongKey(_id: string): void {}
  // @ts-expect-error The method takes one argument.
  @Cached({ tags: (id: string, page: number) => [id + page] }) wrongTags(_id: string): void {}
  // @ts-expect-error Tags are strings.
  @Cached({ tags: (id) => [id] }) numericTags(_id: number): void {}
  // @ts-expect-error A user has no such field.
  @Cached({ ttl: (found) => found.ttl }) async wrongResult(): Promise<User> {
    return user;
  }
  // @ts-expect-error The option is misspelt.
  @Cached({ tll: '1m' }) misspelt(): void {}
  // @ts-expect-error The method takes a string.
  @CacheEvict({ tags: (id: number) => `${id}` }) wrongEviction(_id: string): void {}
  // @ts-expect-error The items are users.
  @CachedBatch({ method: 'one', id: (id: string) => id }) async wrongId(): Promise<User[]> {
    return [];
  }
}

export class Orders {
  @Cached() async findOne(_id: number, _lang?: string) {}
  @Cached() async either(_id: number | string) {}
  @Cached() private async hidden(_id: number) {}
  overloaded(id: string): void;
  overloaded(id: number, page?: number): void;
  @Cached() overloaded(_id: string | number): void {}

  @CacheEvict({ method: 'findOne', args: (id) => [Number(id)] })
  @CacheEvict({ method: 'findOne', args: (id) => [+id, 'en'], tags: (id) => id })
  @CacheEvict({ method: 'findOne', args: (id) => id.split(',') })
  @CacheEvict({ method: 'findOne', args: (id) => [JSON.parse(id)] })
  @CacheEvict({ method: 'either', args: (id) => [id] })
  @CacheEvict({ method: 'overloaded', args: (id) => [id] })
  @CacheEvict({ method: 'hidden', args: (id) => [id] })
  @CacheEvict({ provider: () => Accepted, method: 'findOne', args: (id) => [id] })
  async right(_id: string) {
    await this.hidden(1);
  }

  // @ts-expect-error Callers pass a number.
  @CacheEvict({ method: 'findOne', args: (id) => [id] }) async wrongType(_id: string) {}
  // @ts-expect-error Callers pass a number.
  @CachePut({ method: 'findOne', args: (id: string) => [id] }) async wrongPut(_id: string) {}
  // @ts-expect-error The other provider's callers pass a string.
  @CacheEvict({ provider: () => Accepted, method: 'findOne', args: (id) => [id] })
  async wrongElsewhere(_id: number) {}
}

export abstract class Repository<Row extends { id: string }, Id> {
  @Cached() async findOne(_id: Id) {}
  @Cached() async byName(_name: string, _filter?: Partial<Row>) {}
  @CacheEvict({ method: 'findOne', args: (id) => [id] }) async remove(_id: Id) {}
  @CacheEvict({ method: 'findOne' }) async removeAll(_id: Id) {}
  @CacheEvict({ method: 'byName', args: (row) => [row.id] }) async save(_row: Row) {}
  @CacheEvict({ method: 'byName', args: (name) => [name] }) async rename<Name extends string>(
    _name?: Name,
  ) {}
  @CachePut({ method: 'byName', args: (row) => [row.id, row] }) async put(_row: Row) {}
  @CacheEvict({ method: 'findOne', args: (row) => [row.id] }) async untyped(_row: Row) {}
}

export class Loaders {
  @Cached() async findOne(id: string) {
    return { ...user, id };
  }
  @CachedBatch({ method: 'findOne' }) async slots(
    _ids: readonly string[],
  ): Promise<(User | Error | null)[]> {
    return [];
  }
  @CachedBatch({ method: 'findOne', id: (found) => found.id })
  async slotsWithId(_ids: string[]): Promise<(User | Error)[]> {
    return [];
  }
  @CachedBatch({ method: 'findOne' }) async map(_ids: string[]): Promise<Map<string, User>> {
    return new Map();
  }
}

// @ts-expect-error The option is misspelt.
CacheModule.forRoot({ cascades: true });

export async function handles(service: Accepted): Promise<[string, User[] | undefined, number]> {
  const handle = cache.of(service, 'findOne');
  // @ts-expect-error The method takes a string.
  await handle.invalidate(1);
  // @ts-expect-error The method needs an id.
  await handle.inspect();
  // @ts-expect-error There is no such method.
  cache.of(service, 'findTwo');
  return [
    (await handle.refresh('1')).id,
    (await cache.of(service, 'stream').inspect())?.value,
    await cache.getOrLoad('key', async () => 1, { ttl: (seconds) => seconds * 1000 }),
  ];
}
